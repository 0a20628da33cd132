// The run, unpacked from the page, and helpers for text and for building elements from text alone.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PORTS = ["succ", "pred", "orth", "borth"];
const COORDINATOR = -1;
const MARKS = { down: 4, lost: 8, closed: 16, misled: 32, added: 64 };
const MOST_KEPT = 6;
const TIMING = data.scenario.timing.kind;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const shortened = (name, most) => {
  const letters = [...name];
  return letters.length <= most ? name : [...letters.slice(0, most / 2), "…", ...letters.slice(1 - most / 2)].join("");
};
const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("chart").namespaceURI, tag), attributes, children);
const faint = (...children) => html("p", { class: "faint" }, ...children);
// The player follows a click on any of these, to a `link` or a `moment`.
const goTo = (what, where, ...children) => html("button", { class: "go", [`data-${what}`]: where }, ...children);

function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function loadRun() {
  const map = await loadMap();
  const { links } = map;
  const marks = new Uint8Array(await unpack(data.marks).arrayBuffer());
  const queues = new Int32Array(await unpack(data.changes).arrayBuffer());
  let lowest = Infinity;
  for (let at = 0; at < queues.length; at++) {
    if (at >= links) queues[at] += queues[at - links];
    lowest = Math.min(lowest, queues[at]);
  }

  const ticks = await unpack(data.ticks).json();
  const incidents = await unpack(data.incidents).json();
  const openBlock = opener();
  const openRound = opener((details) => ({ ...details, fields: new Map(details.fields) }));
  const openSlice = opener(readSlice);
  return {
    ...map,
    lowest,
    ticks,
    queues: (round) => queues.subarray(round * links, (round + 1) * links),
    highest: data.longest.reduce((a, b) => Math.max(a, b)),
    rounds: data.longest.length - 1,
    queue: (round, link) => queues[round * links + link],
    green: (round, link) => marks[round * links + link] & 3,
    has: (mark, round, link) => Boolean(marks[round * links + link] & MARKS[mark]),
    ever: (mark) => marks.some((bits) => bits & MARKS[mark]),
    incidents: (round) => incidents[round] ?? [],
    control: (round) => data.controls.findLast(([after]) => after < Math.max(round, 1))[1],
    slice: (round) => openSlice(data.slices[round]?.packed, data.slices[round]),
    details: (round) => openRound(data.details[round]),
    // An actor's control and the sections of its story, or undefined if the page lacks them.
    async story(round, actor) {
      if (actor === COORDINATOR) return (await this.details(round))?.coordinator;
      const { first, rounds, links } = data.block;
      const key = `${Math.floor((round - first) / rounds)},${Math.floor(actor / links)}`;
      return (await openBlock(data.stories[key]))?.[actor]?.[round];
    },
  };
}

// Unpacks JSON, and keeps the latest few.
function opener(read = (value) => value) {
  const kept = new Map();
  return (packed, ...more) => {
    if (!packed) return undefined;
    const opened = kept.get(packed) ?? unpack(packed).json().then((value) => read(value, ...more));
    kept.delete(packed);
    kept.set(packed, opened);
    if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
    return opened;
  };
}
