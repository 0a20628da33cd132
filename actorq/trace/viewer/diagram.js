// One link's round as a space-time diagram. Time runs down the page, with a heading for each moment,
// and under it a row for each thing that the link heard, changed or sent.

const MOST_ROWS = 600;
const [ROW, LANE] = [18, 30]; // pixels

const inWords = ({ kind, said }) => (said ? `${kind}: ${said}` : kind);
const remarked = ({ remarks }) => (remarks ? ` [${remarks}]` : "");

// `slices` are all those in which some of the link's round is to be found.
function rowsOf(run, link, round, slices) {
  const rows = [];
  for (const slice of slices) {
    for (const message of slice.messages) {
      const { from, to, sent, ended, isTimer, isLost } = message;
      if (sent < slice.first) continue; // an earlier slice has it too
      const isOwn = from === link && message.round === round;
      const isHeard = to === link && (message.heardIn === round || isOwn);
      const other = message.round === round ? "" : `, of round ${message.round}`;
      if (isOwn) {
        const text = isTimer ? `set the timer ${message.said}` : `→ ${run.name(to)} ${inWords(message)}${remarked(message)}`;
        rows.push({ moment: sent, order: [2, message.serial], message, end: "tail", text });
      }
      if (isHeard && (!isTimer || ended < Infinity)) {
        const text = isTimer
          ? `${message.fate === "delivered" ? message.remarks : "cancelled"}: the timer ${message.said}${other}`
          : `${isLost ? "✕" : "←"} ${run.name(from)} ${inWords(message)}${other}${remarked(message)}`;
        // What lands comes before the turn that it causes. A cancellation or a loss is no cause.
        const order = [message.fate === "delivered" ? 0 : 3, message.position];
        rows.push({ moment: ended, order, message, end: "head", text });
      }
    }
    for (const { moment, news } of slice.changesOf(link).filter((change) => change.round === round)) {
      for (const pair of news) rows.push({ moment, order: [1, 0], text: valueInWords(pair) });
    }
  }
  return rows.sort((a, b) => a.moment - b.moment || a.order[0] - b.order[0] || a.order[1] - b.order[1]);
}

function valueInWords([name, value]) {
  if (name === "cut") return "its state changed too much to record";
  return name === "down" ? "it is down" : `${name} = ${value}`;
}

function diagram(run, link, round, slices, now) {
  const all = rowsOf(run, link, round, slices);
  if (!all.length) return [];
  const start = clamp(all.findLastIndex(({ moment }) => moment <= now) - MOST_ROWS / 2, 0, Math.max(all.length - MOST_ROWS, 0));
  const rows = all.slice(start, start + MOST_ROWS);
  const messages = new Set(rows.flatMap(({ message }) => message ?? []));

  // The far end of an arrow has no row, and so is level with the heading of its moment.
  const ends = [...messages].flatMap(({ sent, ended }) => [sent, ended]);
  const isAmong = now >= rows[0].moment && now <= rows.at(-1).moment;
  const moments = new Set([...rows.map(({ moment }) => moment), ...ends, ...(isAmong && now !== null ? [now] : [])]);
  const lines = [...[...moments].map((moment) => ({ moment, isHeading: true })), ...rows].sort((a, b) => a.moment - b.moment || 0);
  const y = (test) => (lines.findIndex(test) + 0.5) * ROW;
  function level(message, end, moment) {
    const own = y((line) => line.message === message && line.end === end);
    return own > 0 ? own : y((line) => line.moment === moment);
  }

  const [succ, pred, orth, borth] = run.around(link);
  const involved = new Set([link, ...[...messages].flatMap(({ from, to }) => [from, to])]);
  const actors = [...new Set([borth, pred, link, succ, orth, COORDINATOR])].filter((actor) => involved.has(actor));
  const x = (actor) => (actors.indexOf(actor) + 0.6) * LANE;
  const [width, height] = [(actors.length + 0.2) * LANE, lines.length * ROW];
  const role = (actor) => (actor === COORDINATOR ? "coord." : PORTS[run.around(link).indexOf(actor)] ?? "itself");

  function arrow(message) {
    const { from, to, sent, ended, isLost, isTimer } = message;
    const [tail, head] = [level(message, "tail", sent), level(message, "head", ended)];
    if (isTimer) return svg("path", { class: "message timer", d: `M${x(link)} ${tail}h6V${head}h-6` });
    // One that never lands stops short.
    const share = ended === sent || ended === Infinity ? 0.6 : 1;
    const [dx, dy] = [(x(to) - x(from)) * share, Math.max(head - tail, 0)];
    const [along, down] = [dx, dy].map((part) => (part * 5) / Math.hypot(dx, dy));
    const point = `m${-along - down / 2} ${along / 2 - down}l${along + down / 2} ${down - along / 2}l${down / 2 - along} ${-down - along / 2}`;
    const tip = isLost ? "m-3 -3l6 6m0 -6l-6 6" : ended === Infinity ? "" : point;
    return svg("path", { class: isLost ? "message lost" : "message", d: `M${x(from)} ${tail}l${dx} ${dy}${tip}` });
  }

  function heading(moment) {
    if (roundOf(moment) === undefined) return "when the run ended";
    const landsLate = ({ sent, ended }) => ended === moment && run.ticks[sent] < run.ticks[moment];
    const own = [...messages].filter((m) => (m.sent === moment || landsLate(m)) && !m.isTimer).map(({ stage }) => stage);
    const isEnd = TIMING === "barrier" && moment === data.slices[round].last;
    return [`tick ${run.ticks[moment]}`, ...new Set(own), ...(isEnd ? ["end"] : [])].join(" · ");
  }

  function row({ moment, isHeading, message, text }) {
    const button = goTo("moment", moment, isHeading ? heading(moment) : text);
    const kinds = { when: isHeading, now: isHeading && moment === now, lost: message?.isLost, changed: !isHeading && !message, ahead: now !== null && moment > now };
    button.classList.add("row", ...Object.keys(kinds).filter((kind) => kinds[kind]));
    button.style.paddingLeft = `${width}px`;
    return button;
  }

  const names = svg("svg", { class: "names" }, ...actors.map((actor) =>
    svg("text", { x: x(actor), y: 12, "text-anchor": "middle" }, role(actor), svg("title", {}, run.name(actor)))));
  const drawing = svg("svg", { id: "sequence", width, height },
    ...actors.map((actor) => svg("path", { d: `M${x(actor)} 0V${height}`, class: actor === link ? "lifeline own" : "lifeline" })),
    ...[...messages].map(arrow),
    ...lines.flatMap((line, n) => (line.isHeading || line.message ? [] : svg("circle", { class: "change", cx: x(link), cy: (n + 0.5) * ROW, r: 3 }))));
  const more = all.length - rows.length;
  return [
    html("h3", {}, "What happened when"),
    html("div", { id: "diagram" }, names, html("div", {}, ...lines.map(row), drawing)),
    ...(more ? [faint(`And ${count(more, "more row")}, further from this moment.`)] : []),
  ];
}
