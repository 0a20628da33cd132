// The chosen actor: its values at the moment in sight, its diagram, and what `why` says of its round.

const list = (lines) => html("ul", {}, ...lines.map((line) => html("li", {}, ...[line].flat())));

function panelFor(run, { round, link, moment, unknown }, { links, own }) {
  if (unknown) return [html("p", {}, `There is no link called “${unknown}”. ${hintFor(run, unknown)}`)];
  if (link === null) {
    return [faint("Click a link, or type its name or id, to see what it knew and why it decided."),
      faint("Keys: space plays, the arrows step by rounds, comma and full stop by moments, L finds the longest queue, and + and - zoom.")];
  }
  const [control, sections] = own.story ?? [null, []];
  const parts = [html("h2", {}, `${run.name(link)} in round ${own.round}${control ? `, under ${control}` : ""}`)];
  if (link !== COORDINATOR) parts.push(identity(run, link));
  if (!round) return [...parts, faint("This is the start. Step forward for the first round.")];

  const { round: reached, ...values } = links?.[link] ?? {};
  const known = Object.entries(values).filter(([, value]) => value !== null);
  if (moment !== null && known.length) {
    parts.push(html("h3", {}, "At this moment"), html("div", { id: "values" }, list([known.map(valueInWords).join(", ")])));
  }
  if (moment === null && TIMING === "free" && reached) {
    const lit = count(run.green(round, link), "green slot");
    parts.push(faint(`The board's sample found it in its own round ${reached}, with a queue of ${run.queue(round, link)} and ${lit}.`));
  }
  if (!own.story) parts.push(faint(missing(run, link, own.round, round === run.rounds && reached)));
  const told = sections.map(([title, lines]) => html("section", {}, html("h3", {}, title), list(lines)));
  const drawn = link === COORDINATOR ? [] : diagram(run, link, own.round, own.slices, moment);
  return moment === null ? [...parts, ...told, ...drawn] : [...parts, ...drawn, ...told];
}

// Protocols know each other by id, and so print ids.
function identity(run, link) {
  const around = run.around(link).flatMap((near, port) =>
    near === ABSENT ? [] : [` · ${PORTS[port]} `, goTo("link", near, `${shortened(run.name(near), 24)} (${near})`)]);
  return html("p", { id: "identity", class: "faint" }, `id ${link}`, ...around);
}

function missing(run, link, round, endedIn) {
  if (TIMING === "free") {
    const isBehind = endedIn && endedIn <= round;
    return isBehind ? `The run ended while it was in its own round ${endedIn}.` : "This page has no decision for it in this round of its own.";
  }
  const absent = "This page has no decision for it in this round.";
  if (link === COORDINATOR || round > run.rounds) return absent;
  const [before, after] = [run.queue(round - 1, link), run.queue(round, link)];
  return `${absent} On the board it has ${count(run.green(round, link), "green slot")}, and its queue goes from ${before} to ${after}.`;
}

function hintFor(run, unknown) {
  const names = run.suggest(unknown);
  return names.length ? `Did you mean ${names.join(" or ")}?` : `Names look like ${run.name(0)}, and ids run from 0 to ${run.links - 1}.`;
}
