// One link in one round: its view, its decision, and its messages as a sequence diagram.

const ASKED = { forward: "a forward flow", backward: "a backward flow", hold: "nothing" };
const faint = (text) => html("p", { class: "faint" }, text);

function panelFor(run, round, link, details) {
  if (link === null) {
    return [faint("Click a link to see what it knew and why it decided. Keys: space, arrows, Home, End, + and -.")];
  }
  if (!round) return [faint(`${run.name(link)} starts with a queue of ${run.queue(0, link)}. Step forward for its first decision.`)];
  const decision = details?.decisions[link];
  const [grounds, seen, queue, green, passed, after, account = []] =
    decision ?? [[], null, run.queue(round - 1, link), run.green(round, link), null, run.queue(round, link)];
  const flow = run.flow(round, link);
  const parts = [
    html("h2", {}, "Decision"),
    html("p", { id: "decision" },
      `${run.name(link)} ${flow ? `asked for ${ASKED[flow]} and ` : ""}got ${green} green slot${green === 1 ? "" : "s"}. ` +
      `${passed === null ? "Its" : `It passed ${passed}, and its`} queue went from ${queue} to ${after}.`),
    html("ul", {}, ...grounds.map((line) => html("li", {}, line))),
  ];
  if (account.length) {
    parts.push(html("h2", {}, "Its state"), html("ul", { id: "state" }, ...account.map((line) => html("li", {}, line))));
  }
  if (seen) {
    parts.push(html("h2", {}, "Its view, as the round began"), viewTable(run, link, seen));
  } else {
    const stood = run.around(link).map((near) => [near, ...run.around(near)].flatMap((id) => [run.queue(round - 1, id), 0]));
    parts.push(html("h2", {}, "Queues within two steps, as the round began"), viewTable(run, link, stood));
  }
  const messages = details?.messages.filter(([, , from, to]) => from === link || to === link) ?? [];
  parts.push(
    html("h2", {}, "Messages"),
    messages.length ? sequence(run, link, messages) : faint("This page has none for this link and round."),
  );
  return parts;
}

function viewTable(run, link, seen) {
  const cell = (id, queue, age) =>
    html("td", { class: age ? "stale" : id === link ? "self" : "" },
      `${run.name(id)} `, html("b", {}, queue), age ? ` (age ${age})` : "");
  const rows = run.around(link).map((near, port) =>
    html("tr", {}, html("th", {}, PORTS[port]),
      ...[near, ...run.around(near)].map((id, n) => cell(id, seen[port][2 * n], seen[port][2 * n + 1]))));
  const heading = html("tr", {}, ...["", "neighbour", ...PORTS.map((port) => `its ${port}`)].map((text) => html("th", {}, text)));
  return html("table", { id: "view" }, heading, ...rows);
}

function sequence(run, link, messages) {
  const [succ, pred, orth, borth] = run.around(link);
  const central = messages.some(([, , from, to]) => from === COORDINATOR || to === COORDINATOR);
  const actors = [...new Set([borth, pred, link, succ, orth, ...(central ? [COORDINATOR] : [])])];
  const x = (actor) => 90 + (395 * actors.indexOf(actor)) / (actors.length - 1);
  const ROW = 19;
  const top = (row) => 36 + row * ROW;
  const drawing = svg("svg", { id: "sequence", viewBox: `0 0 520 ${top(messages.length) + 4}` });

  let bands = 0;
  messages.forEach(([phase], row) => {
    if (row && messages[row - 1][0] === phase) return;
    const height = messages.filter((message) => message[0] === phase).length * ROW;
    if (bands++ % 2 === 0) drawing.append(svg("rect", { y: top(row), width: 520, height, class: "band" }));
    drawing.append(svg("text", { x: 3, y: top(row) + 14 }, phase));
  });
  for (const actor of actors) {
    const role = PORTS.filter((_, port) => run.around(link)[port] === actor).join(", ");
    drawing.append(
      svg("path", { d: `M${x(actor)} 32V${top(messages.length)}`, class: "lifeline" }),
      svg("text", { x: x(actor), y: 12, "text-anchor": "middle" }, role),
      svg("text", { x: x(actor), y: 26, "text-anchor": "middle", class: actor === link ? "own" : "" }, run.name(actor)),
    );
  }
  messages.forEach(([phase, kind, from, to, said, fate], row) => {
    const [start, end, y] = [x(from), x(to), top(row) + 15];
    const back = end > start ? -6 : 6;
    const lost = fate !== "delivered";
    const tip = lost ? `m${back} -3l${-back} 6m0 -6l${back} 6` : `m${back} -3l${-back} 3l${back} 3`;
    const leftward = Math.min(start, end) < x(link);
    // A relay is too long to print whole: keep its five queues, and what befell it.
    let short = said;
    if (phase.startsWith("talk")) short = `${kind} ${said}`.slice(0, 36);
    else if (kind === "relay") short = said.replace(/; ages.*?note \S+|[;,]? ?(succ|pred|b?orth)/g, "");
    drawing.append(svg("g", {},
      svg("title", {}, `${kind} from ${run.name(from)} to ${run.name(to)}: ${said}`),
      svg("path", { d: `M${start} ${y}H${end}${tip}`, class: lost ? "message lost" : "message" }),
      svg("text", { x: x(link) + (leftward ? -9 : 9), y: y - 3, class: "said", "text-anchor": leftward ? "end" : "start" }, short),
    ));
  });
  return drawing;
}
