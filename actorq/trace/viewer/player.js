// Ties the parts to one round, moment and chosen actor, and to the buttons, the keys and the address.

const run = await loadRun();
// `moment` is one within the round, or null for its end. `unknown` is a name that no link has.
const now = { round: 0, moment: null, link: null, unknown: "" };
const playback = { playing: false, byMoments: false, due: 0 };
const board = makeBoard(run, (link) => pick(link).then(bringPanelIntoView));
const drawChart = makeChart(run, (round) => stepTo(round));
const loopEnd = data.loop ? data.loop.first + data.loop.period : null;
let showings = 0;
let ties = []; // the links with the longest queue
let addressTimer;

// Unpacks all that is to be shown of the present round and moment.
async function look({ round, moment, link }, field) {
  const isNeeded = link !== null || moment !== null || field || !playback.playing;
  const [slice, details] = isNeeded ? await Promise.all([run.slice(round), run.details(round)]) : [];
  const links = slice?.linksAt(moment ?? slice.last);
  const isTimed = moment !== null && links.some(({ queue }) => queue !== undefined);
  const valuesOf = (name) => run.courses.map((_, each) => links[each]?.[name] ?? null);
  const queues = isTimed ? valuesOf("queue") : [...run.queues(moment === null ? round : round - 1)];
  const longest = rangeOf(queues.filter(isNumber))[1];
  const ties = [...queues.keys()].filter((each) => queues[each] === longest);
  const flying = slice?.inFlight(moment ?? slice.last) ?? [];

  // With no barrier, the chosen link may be in another round of its own.
  const own = { round: (moment !== null && TIMING !== "barrier" && links[link]?.round) || round };
  if (link !== null) {
    const others = (await run.details(own.round))?.otherSlices[link] ?? [];
    own.story = await run.story(own.round, link);
    own.slices = (await Promise.all([own.round, ...others].map(run.slice))).filter(Boolean);
  }
  return { slice, details, links, isTimed, valuesOf, queues, longest, ties, flying, own };
}

// Draws everything at once, so that no two parts show different moments.
async function show() {
  const showing = ++showings;
  document.body.setAttribute("aria-busy", true);
  const field = byId("colour").value;
  const seen = await look(now, field);
  if (showing !== showings) return;
  const { round, moment } = now;
  ties = seen.ties;
  byId("caption").textContent = captionFor(now, field, seen);
  byId("status").replaceChildren(...statusFor(run, now, seen));
  byId("ledger").textContent = ledgerFor(round);
  byId("incidents").replaceChildren(...incidentsFor(run, round));
  byId("panel").replaceChildren(...panelFor(run, now, seen));
  byId("flying").replaceChildren(...flyingFor(run, now, seen.flying));
  const present = document.querySelector("#diagram .now");
  if (present) byId("diagram").scrollTop = present.offsetTop - byId("diagram").clientHeight / 3;
  showBoard(seen, field);
  drawChart(round);

  const { first, last } = data.slices[round] ?? { first: 0, last: 0 };
  Object.assign(byId("moment"), { min: first, max: last, value: moment ?? last, disabled: first === last });
  byId("scrub").value = round;
  if (document.activeElement !== byId("round")) setBox("round", round);
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 100); // browsers limit how often it may change
  document.body.setAttribute("aria-busy", false);
}

function coloursFor({ slice, details, valuesOf, queues }, field) {
  if (field === "id") return colouring([...run.courses.keys()]);
  // A queue dips while agents cross, and so may go below any that a round ends with.
  if (!field) return colouring(queues, byId("follow").checked ? queues : [run.lowest, run.highest, ...rangeOf(queues.filter(isNumber))]);
  const decided = details?.fields.get(field) ?? Array(run.links).fill(null);
  return colouring(now.moment === null ? decided : valuesOf(field), [...decided, ...(slice?.valuesOf(field) ?? [])]);
}

function showBoard(seen, field) {
  const { round, moment, link } = now;
  const colours = coloursFor(seen, field);
  const timers = new Set(seen.flying.filter(({ isTimer }) => isTimer).map(({ to }) => to));
  function has(mark, each) {
    if (moment === null) return run.has(mark, round, each);
    if (mark === "timer") return timers.has(each);
    if (mark === "down" && seen.isTimed) return Boolean(seen.links[each]?.down);
    return mark !== "lost" && mark !== "added" && run.has(mark, seen.links[each]?.round ?? round, each);
  }
  const progress = ({ sent, ended }) => (run.ticks[moment] - run.ticks[sent]) / (run.ticks[ended] - run.ticks[sent]) || 0;
  const messages = moment === null ? null : seen.flying.filter(({ isTimer }) => !isTimer).map((each) => ({ ...each, progress: progress(each) }));
  byId("scale").replaceChildren(...colours.key);
  byId("legend").classList.toggle("moment", moment !== null);
  byId("follow").disabled = Boolean(field);
  byId("coordinator").setAttribute("aria-pressed", link === COORDINATOR);
  byId("coordinator").classList.toggle("down", data.coordinatorDown.includes(round));
  board.draw({ round, picked: link, colours, messages, has, longest: seen.ties });
}

function setBox(id, text, isValid = true) {
  if (text !== null) byId(id).value = text;
  byId(id).setAttribute("aria-invalid", !isValid);
}

function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
}

function checkRound(text) {
  const isValid = /^\d+$/.test(text) && Number(text) <= run.rounds;
  const samples = TIMING === "free" ? " Step through its last moments to see the links that got further." : "";
  notify(isValid || !text ? "" : `This run has no round ${shortened(text, 20)}: it ends with round ${run.rounds}.${samples}`);
  return isValid;
}

function go(round, moment = null) {
  Object.assign(now, { round: clamp(round, 0, run.rounds), moment: moment === data.slices[round]?.last ? null : moment });
  notify("");
  return show();
}

// The state at the loop's end is the state at its start, so going on means going round again.
function following(round) {
  if (round < run.rounds || loopEnd === null) return round + 1;
  return data.loop.first + ((round - data.loop.first) % data.loop.period) + 1;
}

function later() {
  const { round, moment } = now;
  if (moment !== null) return go(round, moment + 1);
  return following(round) > run.rounds ? go(round) : go(following(round), data.slices[following(round)]?.first);
}

function earlier() {
  const { first, last } = data.slices[now.round] ?? {};
  const moment = now.moment ?? last;
  return moment > first ? go(now.round, moment - 1) : go(now.round - 1);
}

function pick(link) {
  setBox("link", link === null ? "" : run.name(link));
  Object.assign(now, { link, unknown: "" });
  return show();
}

async function pickNamed(name) {
  const link = run.id(name);
  Object.assign(now, { link, unknown: link === null ? name.trim() : "" });
  setBox("link", null, !now.unknown);
  await show();
  board.reveal(link);
}

// On a narrow screen it is below the board.
function bringPanelIntoView() {
  const { top } = byId("panel").getBoundingClientRect();
  if (now.link !== null && (top < 0 || top > innerHeight * 0.7)) byId("panel").scrollIntoView();
}

function findLongest() {
  const link = ties[(ties.indexOf(now.link) + 1) % ties.length];
  board.visit(link);
  pick(link);
}

function play(playing) {
  if (playing) playback.byMoments = now.moment !== null;
  if (playing && !playback.byMoments && now.round === run.rounds && loopEnd === null) go(0);
  playback.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
}

function frame(time) {
  if (playback.playing && time >= playback.due && document.body.getAttribute("aria-busy") === "false") {
    playback.due = time + 1000 / byId("speed").value - 8;
    if (following(now.round) > run.rounds && now.moment === null) stepTo(now.round);
    else if (playback.byMoments) later();
    else go(following(now.round));
  }
  requestAnimationFrame(frame);
}

function writeAddress() {
  const parts = {
    round: now.round || "",
    link: now.link === null ? "" : run.name(now.link),
    moment: now.moment === null ? "" : now.moment - data.slices[now.round].first + 1,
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

// An address gives a moment by its place in the round, or by a `hop` such as "talk 3" or "agree".
async function momentIn(round, parts) {
  const slice = await run.slice(round);
  const moments = slice ? Array.from({ length: slice.last - slice.first }, (_, n) => slice.first + n) : [];
  return moments[parts.get("moment") - 1] ?? moments.find((moment) => slice.stages(moment).includes(parts.get("hop"))) ?? null;
}

async function readAddress() {
  document.body.setAttribute("aria-busy", true);
  clearTimeout(addressTimer);
  const parts = new URLSearchParams(location.hash.slice(1));
  const [colour, round] = [parts.get("colour"), clamp(parseInt(parts.get("round")) || 0, 0, run.rounds)];
  byId("colour").value = ["id", ...data.fields].includes(colour) ? colour : "";
  byId("follow").checked = parts.get("scale") === "round";
  byId("link").value = parts.get("link") ?? "";
  Object.assign(now, { round, moment: await momentIn(round, parts) });
  if (checkRound(parts.get("round") ?? "0")) {
    if (colour && !byId("colour").value) notify(`This page has no ${shortened(colour, 40)} to colour by.`);
    if (now.moment === null && (parts.get("moment") || parts.get("hop"))) notify(`This page has no such moment in round ${round}.`);
  }
  await pickNamed(byId("link").value);
  bringPanelIntoView();
}

const stepTo = (round, moment) => (play(false), go(round, moment));
const keys = {
  " ": () => (playback.playing ? stepTo(now.round, now.moment) : play(true)),
  ArrowLeft: () => stepTo(now.round - 1),
  ArrowRight: () => stepTo(now.moment === null ? following(now.round) : now.round),
  PageUp: () => stepTo(now.round - 10),
  PageDown: () => stepTo(now.round + 10),
  Home: () => stepTo(0),
  End: () => stepTo(run.rounds),
  ",": () => (play(false), earlier()),
  ".": () => (play(false), later()),
  Escape: () => pick(null),
  l: findLongest,
  L: findLongest,
  "+": () => board.zoom(1.5, now.link),
  "=": () => board.zoom(1.5, now.link),
  "-": () => board.zoom(1 / 1.5, now.link),
  0: () => board.zoom(0, null),
};
const buttons = {
  play: " ", back: "ArrowLeft", forward: "ArrowRight", earlier: ",", later: ".",
  find: "l", larger: "+", smaller: "-", fit: "0",
};
addEventListener("click", ({ target }) => {
  const { link, moment } = target.dataset ?? {};
  if (Object.hasOwn(buttons, target.id)) keys[buttons[target.id]]();
  else if (link) pick(Number(link)).then(() => (board.reveal(now.link), bringPanelIntoView()));
  else if (moment) roundOf(Number(moment)) ? stepTo(roundOf(Number(moment)), Number(moment)) : stepTo(run.rounds);
});
addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (target === byId("link") || target === byId("round")) {
    if (!["Enter", "Escape", "PageUp", "PageDown"].includes(key)) return; // the rest are for typing
    target.blur();
    if (key === "Enter" && target === byId("link")) bringPanelIntoView();
  }
  if (target === byId("moment") && key.startsWith("Arrow")) return; // which move that slider
  if (!Object.hasOwn(keys, key) || (key === " " && target.matches("select, [type=checkbox]"))) return;
  event.preventDefault();
  keys[key]();
});
byId("scrub").addEventListener("input", ({ target }) => stepTo(Number(target.value)));
byId("moment").addEventListener("input", ({ target }) => stepTo(now.round, Number(target.value)));
byId("round").addEventListener("input", ({ target }) => {
  const isValid = checkRound(target.value.trim());
  setBox("round", null, isValid);
  if (isValid) stepTo(Number(target.value));
});
byId("round").addEventListener("blur", () => setBox("round", now.round));
byId("link").addEventListener("input", ({ target }) => pickNamed(target.value));
for (const id of ["round", "link"]) byId(id).addEventListener("focus", ({ target }) => target.select());
for (const id of ["colour", "follow"]) byId(id).addEventListener("change", show);
byId("coordinator").addEventListener("click", () => pick(COORDINATOR).then(bringPanelIntoView));
addEventListener("hashchange", readAddress);

document.title = byId("name").textContent = data.scenario.name || data.map.title;
byId("verdict").textContent = byId("verdict").dataset.verdict = data.verdict;
byId("setting").textContent = data.setting.join(" · ");
byId("findings").append(...findings());
byId("scrub").max = byId("rounds").textContent = run.rounds;
byId("colour").append(...data.fields.map((field) => new Option(field, field)));
byId("left-out").textContent = data.leftOut;
byId("left-out").hidden = !data.leftOut;
byId("ledger").hidden = !data.scenario.traffic && !data.faults.add;
byId("timer-key").hidden = !data.hasTimers;
byId("critical-key").hidden = !data.critical.length;
byId("wrap-key").hidden = !run.courses.some(({ wraps }) => wraps);
for (const mark of Object.keys(MARKS)) byId(`${mark}-key`).hidden = !run.ever(mark);
readAddress();
requestAnimationFrame(frame);
