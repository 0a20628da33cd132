// Ties the parts to one round, hop and chosen actor, and to the buttons, the keys and the address.

const run = await loadRun();
// `hop` names a stage of the round, or is null for its end. `unknown` is a name that no link has.
const now = { round: 0, hop: null, link: null, unknown: "" };
const playback = { playing: false, byHops: false, due: 0 };
const board = makeBoard(run, pick);
const drawChart = makeChart(run, (round) => stepTo(round));
const loopEnd = data.loop ? data.loop.first + data.loop.period : null;
let showings = 0;
let addressTimer;

// Unpacks first and then draws everything at once, so that no two parts show different rounds.
async function show() {
  const showing = ++showings;
  document.body.setAttribute("aria-busy", true);
  const { round, link } = now;
  const field = byId("colour").value;
  const isNeeded = link !== null || now.hop !== null || field || !playback.playing;
  const [details, story] = await Promise.all([isNeeded ? run.details(round) : undefined, link === null ? undefined : run.story(round, link)]);
  if (showing !== showings) return;
  if (!details?.stages.includes(now.hop)) now.hop = null;
  showBoard(details, field);
  showStatus();
  drawChart(round);
  byId("panel").replaceChildren(...panelFor(run, now, story, details));
  byId("scrub").value = round;
  if (document.activeElement !== byId("round")) setBox("round", round);
  byId("hop").replaceChildren(...(details?.stages ?? []).map((stage) => new Option(stage, stage)), new Option("end", ""));
  byId("hop").value = now.hop ?? "";
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 100); // browsers limit how often it may change
  document.body.setAttribute("aria-busy", false);
}

function showBoard(details, field) {
  const { round, hop, link } = now;
  const stood = hop === null ? round : round - 1;
  const colours = field
    ? colouring(details?.fields.get(field) ?? Array(run.links).fill(null))
    : colouring(run.queues(stood), byId("follow").checked ? undefined : [run.lowest, run.highest]);
  const messages = hop === null ? null : details.messages.filter(({ stage, sent }) => stage === hop && sent);
  const values = !field
    ? (hop === null && round ? `Queues after round ${round}` : round ? "Queues as the round began" : "Queues at the start")
    : `${field} as each link decided in round ${round}`;
  const sampled = data.scenario.timing.kind === "free" && round && !field ? ", by the observer's clock. Each link counts its own rounds" : "";
  byId("caption").textContent = `${messages ? `Round ${round}, ${hop}: ${tally(messages)}. ` : ""}${values}${sampled}.`;
  byId("scale").replaceChildren(...colours.key);
  byId("follow").disabled = Boolean(field);
  byId("coordinator").setAttribute("aria-pressed", link === COORDINATOR);
  byId("coordinator").classList.toggle("down", data.coordinatorDown.includes(round));
  board.draw({ round, picked: link, colours, messages, longest: messages ? [] : run.longestLinks(round) });
}

function tally(messages) {
  const kinds = new Map();
  for (const { kind } of messages) kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
  const lost = messages.filter((message) => message.lost).length;
  return [...[...kinds].map(([kind, n]) => count(n, `${kind} message`)), ...(lost ? [`${lost} lost`] : [])].join(", ") || "no messages";
}

// The links with the longest queue, and the place of the chosen link among them, or -1.
function longestTies() {
  const ties = run.longestLinks(now.round);
  return { ties, place: ties.indexOf(now.link) };
}

function showStatus() {
  const { round } = now;
  const { ties, place } = longestTies();
  const [agents, inTransit, arrived, departed] = data.ledger[round];
  byId("shown").textContent = round;
  byId("longest").textContent = data.longest[round];
  byId("find").textContent = shortened(run.name(ties[Math.max(place, 0)]), 32);
  byId("ties").textContent = ties.length > 1 ? ` and ${ties.length - 1} more` : "";
  byId("control").textContent = run.control(round);
  byId("remark").textContent = [
    data.loop && round >= data.loop.first && ", in the loop",
    data.coordinatorDown.includes(round) && ", coordinator down",
    inTransit && `, ${inTransit} in transit`,
  ].filter(Boolean).join("");
  byId("ledger").textContent = round
    ? `Agents: ${data.ledger[round - 1][0]} + ${arrived} arrived - ${departed} departed = ${agents}`
    : `Agents: ${agents}`;
}

function setBox(id, text, isValid = true) {
  if (text !== null) byId(id).value = text;
  byId(id).setAttribute("aria-invalid", !isValid);
}

function go(round, hop = null) {
  Object.assign(now, { round: clamp(round, 0, run.rounds), hop });
  return show();
}

// The state at the loop's end is the state at its start, so going on means going round again.
function following(round) {
  if (round < run.rounds || loopEnd === null) return round + 1;
  return data.loop.first + ((round - data.loop.first) % data.loop.period) + 1;
}

// A round's hops come before its end. Steps wait in line, since each may have a round to unpack.
let hopping = Promise.resolve();
function hopBy(step) {
  document.body.setAttribute("aria-busy", true);
  hopping = hopping.then(async () => {
    const stops = async (round) => [...((await run.details(round))?.stages ?? []), null];
    const { round, hop } = now;
    const here = await stops(round);
    const place = here.indexOf(hop) + step;
    if (place < 0) return go(round - 1, round ? null : hop);
    if (place < here.length) return go(round, here[place]);
    return following(round) > run.rounds ? go(round) : go(following(round), (await stops(following(round)))[0]);
  });
}

function pick(link) {
  setBox("link", link === null ? "" : run.name(link));
  Object.assign(now, { link, unknown: "" });
  show();
}

function pickNamed(name) {
  const link = run.id(name);
  Object.assign(now, { link, unknown: link === null ? name.trim() : "" });
  setBox("link", null, !now.unknown);
  board.reveal(link);
  show();
}

function findLongest() {
  const { ties, place } = longestTies();
  const link = ties[(place + 1) % ties.length];
  board.visit(link);
  now.hop = null;
  pick(link);
}

function play(playing) {
  if (playing) playback.byHops = now.hop !== null;
  if (playing && !playback.byHops && now.round === run.rounds && loopEnd === null) go(0);
  playback.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
}

function frame(time) {
  if (playback.playing && time >= playback.due && document.body.getAttribute("aria-busy") === "false") {
    playback.due = time + 1000 / byId("speed").value - 8;
    if (following(now.round) > run.rounds && now.hop === null) stepTo(now.round);
    else if (playback.byHops) hopBy(1);
    else go(following(now.round));
  }
  requestAnimationFrame(frame);
}

function writeAddress() {
  const parts = {
    round: now.round || "",
    link: now.link === null ? "" : run.name(now.link),
    hop: now.hop ?? "",
    colour: byId("colour").value,
    scale: byId("follow").checked ? "round" : "",
  };
  const query = String(new URLSearchParams(Object.entries(parts).filter(([, value]) => value !== "")));
  try {
    if (query !== location.hash.slice(1)) history.replaceState(null, "", `${location.href.split("#")[0]}#${query}`);
  } catch {
    // A frame in a notebook has no address to change.
  }
}

function readAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  byId("colour").value = data.fields.includes(parts.get("colour")) ? parts.get("colour") : "";
  byId("follow").checked = parts.get("scale") === "round";
  byId("link").value = parts.get("link") ?? "";
  Object.assign(now, { round: clamp(parseInt(parts.get("round")) || 0, 0, run.rounds), hop: parts.get("hop") });
  pickNamed(byId("link").value);
}

const stepTo = (round, hop) => (play(false), go(round, hop));
const keys = {
  " ": () => (playback.playing ? stepTo(now.round, now.hop) : play(true)),
  ArrowLeft: () => stepTo(now.round - 1),
  ArrowRight: () => stepTo(now.hop === null ? following(now.round) : now.round),
  PageUp: () => stepTo(now.round - 10),
  PageDown: () => stepTo(now.round + 10),
  Home: () => stepTo(0),
  End: () => stepTo(run.rounds),
  ",": () => (play(false), hopBy(-1)),
  ".": () => (play(false), hopBy(1)),
  Escape: () => pick(null),
  l: findLongest,
  L: findLongest,
  "+": () => board.zoom(1.5, now.link),
  "=": () => board.zoom(1.5, now.link),
  "-": () => board.zoom(1 / 1.5, now.link),
  0: () => board.zoom(0, null),
};
const buttons = {
  play: " ", back: "ArrowLeft", forward: "ArrowRight", "hop-back": ",", "hop-forward": ".",
  find: "l", larger: "+", smaller: "-", fit: "0",
};
for (const [id, key] of Object.entries(buttons)) byId(id).addEventListener("click", keys[key]);
addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (target === byId("link") || target === byId("round")) {
    if (!["Enter", "Escape", " ", "PageUp", "PageDown"].includes(key)) return; // the rest are for typing
    if (key === " " && target === byId("link") && !run.isTorus) return; // and a street's name may have spaces
    target.blur();
  }
  if (!Object.hasOwn(keys, key) || (key === " " && target.matches("select, [type=checkbox]"))) return;
  event.preventDefault();
  keys[key]();
});
byId("scrub").addEventListener("input", ({ target }) => stepTo(Number(target.value)));
byId("round").addEventListener("input", ({ target }) => {
  const isValid = /^\d+$/.test(target.value.trim()) && Number(target.value) <= run.rounds;
  setBox("round", null, isValid);
  if (isValid) stepTo(Number(target.value));
});
byId("round").addEventListener("blur", () => setBox("round", now.round));
byId("link").addEventListener("input", ({ target }) => {
  pickNamed(target.value);
  // If no other name can be meant, the keys can have the keyboard back.
  if (now.link !== null && run.containing(target.value).length <= 1 && target.selectionStart === target.value.length) target.blur();
});
for (const id of ["round", "link"]) byId(id).addEventListener("focus", ({ target }) => target.select());
byId("hop").addEventListener("change", ({ target }) => stepTo(now.round, target.value || null));
for (const id of ["colour", "follow"]) byId(id).addEventListener("change", show);
byId("coordinator").addEventListener("click", () => pick(COORDINATOR));
addEventListener("hashchange", readAddress);

document.title = byId("name").textContent = data.scenario.name || data.map.title;
byId("verdict").textContent = byId("verdict").dataset.verdict = data.verdict;
byId("setting").textContent = data.setting.join(" · ");
byId("scrub").max = byId("rounds").textContent = run.rounds;
byId("colour").append(...data.fields.map((field) => new Option(field, field)));
byId("left-out").textContent = data.leftOut;
byId("left-out").hidden = !data.leftOut;
byId("ledger").hidden = !data.scenario.traffic;
byId("critical-key").hidden = !data.critical.length;
byId("wrap-key").hidden = !run.courses.some(({ wraps }) => wraps);
byId("down-key").hidden = !data.faults.crash;
byId("lost-key").hidden = !data.faults.drop;
readAddress();
requestAnimationFrame(frame);
