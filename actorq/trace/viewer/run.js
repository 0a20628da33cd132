// The run, unpacked from the page, and two helpers for building elements from text alone.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PORTS = ["succ", "pred", "orth", "borth"];
const COORDINATOR = -1;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("chart").namespaceURI, tag), attributes, children);

function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function loadRun() {
  const { rows, cols, row_headings, col_headings } = data.scenario;
  const links = 2 * rows * cols;
  const neighbours = new Int32Array(await unpack(data.neighbours).arrayBuffer());
  const marks = new Uint8Array(await unpack(data.marks).arrayBuffer());
  const queues = new Int32Array(await unpack(data.changes).arrayBuffer());
  let lowest = Infinity;
  for (let at = 0; at < queues.length; at++) {
    if (at >= links) queues[at] += queues[at - links];
    lowest = Math.min(lowest, queues[at]);
  }

  function place(link) {
    const junction = link % (rows * cols);
    const [row, col] = [Math.floor(junction / cols), junction % cols];
    return { row, col, heading: link < rows * cols ? row_headings[row] : col_headings[col] };
  }

  let opened = { round: null };
  return {
    rows, cols, links, lowest, place,
    highest: data.longest.reduce((a, b) => Math.max(a, b)),
    rounds: data.longest.length - 1,
    name(link) {
      if (link === COORDINATOR) return "coordinator";
      const { row, col, heading } = place(link);
      return `r${row}c${col}${heading}`;
    },
    around: (link) => PORTS.map((_, port) => neighbours[port * links + link]),
    queue: (round, link) => queues[round * links + link],
    green: (round, link) => marks[round * links + link] & 3,
    flow: (round, link) => [null, "backward", "hold", "forward"][(marks[round * links + link] >> 2) & 3],
    down: (round, link) => Boolean(marks[round * links + link] & 16),
    lost: (round, link) => Boolean(marks[round * links + link] & 32),
    control: (round) => data.controls.findLast(([after]) => after < Math.max(round, 1))[1],
    details(round) {
      if (opened.round !== round) {
        opened = { round, details: data.details[round] && unpack(data.details[round]).json() };
      }
      return opened.details;
    },
  };
}
