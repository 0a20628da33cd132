// The words around the board: where in the run it is, what struck, what is in flight, and how it ended.

const MOST_LISTED = 30; // messages in flight

function statusFor(run, { round, link, moment }, { slice, queues, longest, ties }) {
  const stages = slice?.stages(moment).join(", ");
  const when = moment === null
    ? `After round ${round}`
    : `In ${TIMING === "barrier" ? "" : "the observer's "}round ${round}, at tick ${run.ticks[moment]}${stages && ` (${stages})`}`;
  const [, inTransit] = data.ledger[round];
  const remarks = [
    data.loop && round >= data.loop.first && ", in the loop",
    data.coordinatorDown.includes(round) && ", coordinator down",
    moment === null && inTransit && `, ${inTransit} in transit`,
  ];
  const name = shortened(run.name(ties.includes(link) ? link : ties[0]), 32);
  return [
    html("span", { id: "when" }, when), `, the longest ${queues.includes(null) ? "recorded " : ""}queue is `, html("b", { id: "longest" }, longest), " at ",
    html("button", { id: "find", title: "Go to the longest queue (L)" }, name),
    `${ties.length > 1 ? ` and ${ties.length - 1} more` : ""}, under ${run.control(round)}${remarks.filter(Boolean).join("")}`,
  ];
}

function ledgerFor(round) {
  const [agents, , arrived, departed, added] = data.ledger[round];
  if (data.onARoad) return `Cars that SUMO counted on the links: ${round ? `${data.ledger[round - 1][0]}, and then ` : ""}${agents}`;
  if (!round) return `Agents: ${agents}`;
  const traffic = data.scenario.traffic ? ` + ${arrived} arrived - ${departed} departed` : "";
  const events = added ? ` ${added > 0 ? "+" : "-"} ${Math.abs(added)} by events` : "";
  return `Agents: ${data.ledger[round - 1][0]}${traffic}${events} = ${agents}`;
}

function captionFor({ round, moment }, field, { flying, isTimed }) {
  if (moment !== null) {
    const kinds = new Map();
    for (const { kind, isTimer } of flying) {
      const noun = isTimer ? "timer" : `${kind} message`;
      kinds.set(noun, (kinds.get(noun) ?? 0) + 1);
    }
    const lost = flying.filter(({ isLost }) => isLost).length;
    const tally = [...kinds].map(([noun, n]) => count(n, noun)).join(", ") || "nothing";
    const when = field === "memory" ? "as each link's round began" : field || isTimed ? "at this moment" : "as the round began";
    return `In flight: ${tally}${lost ? `, ${lost} of them lost` : ""}. Links show ${field || "queues"} ${when}.`;
  }
  if (field === "id") return "Each link's id.";
  if (field) return `${field} as each link decided in ${TIMING === "free" ? "its own " : ""}round ${round}.`;
  if (!round) return "Queues at the start.";
  if (TIMING !== "free") return `Queues after round ${round}.`;
  const ahead = data.lastOwnRound >= data.longest.length ? `, the fastest up to ${data.lastOwnRound}` : "";
  return `Sample ${round} of the queues. Each link counts its own rounds${ahead}, and faults are marked by that count. `
    + "Greens are each link's latest, so a junction's need not add up to 2.";
}

function incidentsFor(run, round) {
  const lines = run.incidents(round).map(([kind, number, told]) => [
    html("b", {}, `${kind}: `),
    ...told.flatMap(([actor, words], n) => [n ? "; " : "", goTo("link", actor, words)]),
    number > told.length ? `; and ${number - told.length} more` : "",
  ]);
  return lines.length ? [html("h3", {}, `Faults and events of round ${round}`), list(lines)] : [];
}

function flyingFor(run, { link }, flying) {
  const chosen = link === null ? flying : flying.filter(({ from, to }) => from === link || to === link);
  if (!chosen.length) return [];
  const lines = chosen.slice(0, MOST_LISTED).map((message) => {
    const { from, to, sent, ended, round, isTimer, fate } = message;
    const who = [goTo("link", from, run.name(from)), ...(isTimer ? [] : [" → ", goTo("link", to, run.name(to))])];
    const lands = fate === "delivered" ? `, ${isTimer ? "runs out" : "lands"} at ${run.ticks[ended]}` : "";
    const end = fate === "in-flight" ? ", on its way when the run ended" : lands || `, ${fate.replace("-", " ")}`;
    const journey = `tick ${run.ticks[sent]}${TIMING === "barrier" ? "" : ` of round ${round}`}${end}`;
    return [...who, ` ${isTimer ? `timer: ${message.said}` : inWords(message)} `, html("span", { class: "faint" }, `(${journey})`)];
  });
  const more = chosen.length - lines.length;
  return [
    html("h3", {}, link === null ? "In flight" : "In flight, to it or from it"),
    list(lines),
    ...(more ? [faint(`And ${count(more, "other")}.${link === null ? " Choose a link to see its own." : ""}`)] : []),
  ];
}

function findings() {
  if (!data.findings.length) return [];
  return [html("h3", {}, "How the run ended"), list(data.findings.map(([name, words]) => [html("b", {}, `${name}: `), String(words)]))];
}
