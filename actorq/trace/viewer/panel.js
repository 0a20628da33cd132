// One actor in one round: what `why` says of it, and its messages as a sequence diagram.

const MOST_ROWS = 300; // in a diagram
const faint = (text) => html("p", { class: "faint" }, text);

function panelFor(run, { round, link, hop, unknown }, story, details) {
  if (unknown) return [html("p", {}, `There is no link called “${unknown}”. ${hintFor(run, unknown)}`)];
  if (link === null) {
    return [faint("Click a link, or type its name, to see what it knew and why it decided."),
      faint("Keys: space plays, the arrows step, comma and full stop step by hops, L finds the longest queue, and + and - zoom.")];
  }
  const [control, sections] = story ?? [null, []];
  const parts = [html("h2", {}, `${run.name(link)} in round ${round}${control ? `, under ${control}` : ""}`)];
  if (!round) return [...parts, faint("This is the start. Step forward for the first round.")];
  if (!story) parts.push(faint("This page has no decision for it in this round."));
  if (!story && link !== COORDINATOR) {
    const [before, after] = [run.queue(round - 1, link), run.queue(round, link)];
    parts.push(faint(`On the board it has ${count(run.green(round, link), "green slot")}, and its queue goes from ${before} to ${after}.`));
  }
  for (const [title, lines] of sections) {
    parts.push(html("section", {}, html("h3", {}, title), html("ul", {}, ...lines.map((line) => html("li", {}, line)))));
  }
  if (link === COORDINATOR || !details) return parts;
  const order = new Map(details.stages.map((stage, n) => [stage, n]));
  const messages = details.messages
    .filter(({ from, to, heard, sent }) => (to === link && heard) || (from === link && sent))
    .sort((a, b) => order.get(a.stage) - order.get(b.stage));
  if (!messages.length) return parts;
  parts.push(html("h3", {}, "Its messages"), sequence(run, link, messages.slice(0, MOST_ROWS), hop));
  if (messages.length > MOST_ROWS) parts.push(faint(`And ${messages.length - MOST_ROWS} more, which actorq trace show lists.`));
  return parts;
}

function hintFor(run, unknown) {
  const names = run.suggest(unknown);
  return names.length ? `Did you mean ${names.join(" or ")}?` : `Names look like ${run.name(0)}.`;
}

function sequence(run, link, messages, hop) {
  const [succ, pred, orth, borth] = run.around(link);
  const central = messages.some(({ from, to }) => from === COORDINATOR || to === COORDINATOR);
  const actors = [...new Set([borth, pred, link, succ, orth, ...(central ? [COORDINATOR] : [])])].filter((actor) => actor !== ABSENT);
  const x = (actor) => 90 + (395 * actors.indexOf(actor)) / Math.max(actors.length - 1, 1);
  const ROW = 19;
  const top = (row) => 36 + row * ROW;
  const drawing = svg("svg", { id: "sequence", viewBox: `0 0 520 ${top(messages.length) + 4}` });

  let bands = 0;
  messages.forEach(({ stage }, row) => {
    if (row && messages[row - 1].stage === stage) return;
    const height = messages.filter((message) => message.stage === stage).length * ROW;
    if (bands++ % 2 === 0 || stage === hop) {
      drawing.append(svg("rect", { y: top(row), width: 520, height, class: stage === hop ? "band now" : "band" }));
    }
    drawing.append(svg("text", { x: 3, y: top(row) + 14 }, stage));
  });
  for (const actor of actors) {
    const role = PORTS.filter((_, port) => run.around(link)[port] === actor).join(", ");
    drawing.append(
      svg("path", { d: `M${x(actor)} 32V${top(messages.length)}`, class: "lifeline" }),
      svg("text", { x: x(actor), y: 12, "text-anchor": "middle" }, role),
      svg("text", { x: x(actor), y: 26, "text-anchor": "middle", class: actor === link ? "own" : "" },
        shortened(run.name(actor), 12), ...(run.isTorus ? [] : [svg("title", {}, run.name(actor))])),
    );
  }
  messages.forEach(({ stage, kind, from, to, said, lost }, row) => {
    const [start, end, y] = [x(from), x(to), top(row) + 15];
    const back = end > start ? -6 : 6;
    const tip = lost ? `m${back} -3l${-back} 6m0 -6l${back} 6` : `m${back} -3l${-back} 3l${back} 3`;
    const leftward = Math.min(start, end) < x(link);
    // Some are too long to print whole. The title has all of it.
    let short = said;
    if (stage.startsWith("talk")) short = `${kind} ${said}`.slice(0, 36);
    else if (kind === "relay") short = said.replace(/; ages.*?note \S+|[;,]? ?(succ|pred|b?orth)/g, "");
    else short = said.replace(/; so far[^[]*/, " ");
    drawing.append(svg("g", {},
      svg("title", {}, `${kind} from ${run.name(from)} to ${run.name(to)}: ${said}`),
      svg("path", { d: `M${start} ${y}H${end}${tip}`, class: lost ? "message lost" : "message" }),
      svg("text", { x: x(link) + (leftward ? -9 : 9), y: y - 3, class: "said", "text-anchor": leftward ? "end" : "start" }, short),
    ));
  });
  return drawing;
}
