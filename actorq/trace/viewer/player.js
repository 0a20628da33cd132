// Ties the parts to one round and one chosen link, and to the buttons and keys.

const run = await loadRun();
const now = { round: 0, link: null, zoom: 1, playing: false, due: 0 };
const torus = makeTorus(run, pick);
const drawChart = makeChart(run, go);
const loopEnd = data.loop ? data.loop.first + data.loop.period : null;

async function show() {
  const { round, link } = now;
  torus.draw(round, link);
  drawChart(round);
  byId("scrub").value = byId("round").textContent = round;
  byId("longest").textContent = data.longest[round];
  byId("control").textContent = run.control(round);
  byId("remark").textContent = [
    data.loop && round >= data.loop.first && ", in the loop",
    data.coordinatorDown.includes(round) && ", coordinator down",
    data.inTransit[round] && `, ${data.inTransit[round]} in transit`,
  ].filter(Boolean).join("");
  const details = link === null ? null : await run.details(round);
  if (round === now.round && link === now.link) byId("panel").replaceChildren(...panelFor(run, round, link, details));
}

function go(round) {
  now.round = Math.min(Math.max(round, 0), run.rounds);
  show();
}

// The state at the loop's end is the state at its start, so going on means going round again.
function following(round) {
  if (round < run.rounds || loopEnd === null) return round + 1;
  return data.loop.first + ((round - data.loop.first) % data.loop.period) + 1;
}

function pick(link) {
  now.link = link;
  byId("link").value = link === null ? "" : run.name(link);
  show();
}

function play(playing) {
  if (playing && now.round === run.rounds && loopEnd === null) go(0);
  now.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
}

function frame(time) {
  if (now.playing && time >= now.due) {
    now.due = time + 1000 / byId("speed").value - 8;
    if (following(now.round) > run.rounds) play(false);
    else go(following(now.round));
  }
  requestAnimationFrame(frame);
}

function zoom(factor) {
  now.zoom = Math.min(Math.max(now.zoom * factor, 1), 8);
  torus.layOut(now.zoom);
  show();
}

const stepTo = (round) => (play(false), go(round));
const keys = {
  " ": () => play(!now.playing),
  ArrowLeft: () => stepTo(now.round - 1),
  ArrowRight: () => stepTo(following(now.round)),
  PageUp: () => stepTo(now.round - 10),
  PageDown: () => stepTo(now.round + 10),
  Home: () => stepTo(0),
  End: () => stepTo(run.rounds),
  Escape: () => pick(null),
  "+": () => zoom(1.5),
  "=": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
};
const buttons = { play: " ", back: "ArrowLeft", forward: "ArrowRight", larger: "+", smaller: "-" };
for (const [id, key] of Object.entries(buttons)) byId(id).addEventListener("click", keys[key]);
addEventListener("keydown", (event) => {
  const typing = event.target === byId("link") || event.target === byId("speed");
  if (typing || event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
  event.preventDefault();
  keys[event.key]();
});
byId("scrub").addEventListener("input", ({ target }) => stepTo(Number(target.value)));
byId("link").addEventListener("input", ({ target }) => {
  for (let link = 0; link < run.links; link++) {
    if (run.name(link).toLowerCase() === target.value.trim().toLowerCase()) pick(link);
  }
});
addEventListener("resize", () => zoom(1));

document.title = byId("name").textContent = data.scenario.name || `${run.rows} × ${run.cols} torus`;
byId("verdict").textContent = byId("verdict").dataset.verdict = data.verdict;
byId("setting").textContent = data.setting.join(" · ");
byId("scrub").max = byId("rounds").textContent = run.rounds;
byId("left-out").textContent = data.leftOut;
byId("left-out").hidden = !data.leftOut;
byId("critical-key").hidden = !data.critical.length;
for (const key of document.querySelectorAll(".fault")) key.hidden = !data.faulty.some(Boolean);
zoom(1);
requestAnimationFrame(frame);
