// One round's slice of time: the messages in flight, and each link's values, at any of its moments.

const LOST = ["dropped", "partitioned", "receiver-down", "late"];

function readSlice(columns, { first, last }) {
  let [to, position] = [0, 0];
  const messages = columns.text.map((place, n) => {
    // `round` is the sender's, and `heardIn` the receiver's.
    const [stage, kind, said, remarks, fate, round, heardIn] = columns.texts[place];
    to += columns.receiver[n];
    position += columns.position[n];
    const [from, sent] = [to + columns.sender[n], first + columns.sent[n]];
    return {
      from, to, stage, kind, said, remarks, fate, round, heardIn, position, sent,
      ended: sent + (columns.lasts[n] ?? Infinity),
      serial: columns.serial[n],
      isLost: LOST.includes(fate),
      isTimer: from === to,
    };
  });
  const changes = columns.changes.map(([moment, link, round, isWhole, values]) => ({ moment: first + moment, link, round, isWhole, values }));
  const stages = new Map();
  for (const { sent, stage } of messages) stages.set(sent, (stages.get(sent) ?? new Set()).add(stage));
  const changed = (values, change) => ({ ...(change.isWhole ? {} : values), ...change.values, round: change.round });

  return {
    first, last, messages,
    // The phases and hops of what is sent at a moment.
    stages: (moment) => [...(stages.get(moment) ?? [])].sort((a, b) => a.localeCompare(b, "en", { numeric: true })),
    // One that is lost as it leaves shows for that moment alone.
    inFlight: (moment) => messages.filter(({ sent, ended }) => sent === moment || (sent < moment && moment < ended)),
    valuesOf: (field) => changes.map(({ values }) => values[field] ?? null),
    // By link: its values and its own `round`, or nothing if the trace does not say.
    linksAt(moment) {
      const links = [];
      for (const change of changes) if (change.moment <= moment) links[change.link] = changed(links[change.link], change);
      return links;
    },
    // What each of a link's turns made different. The first of a round has all its values.
    changesOf(link) {
      let values = {};
      return changes.filter((change) => change.link === link).map((change) => {
        const before = change.round === values.round ? values : {};
        values = changed(before, change);
        const news = Object.entries(values).filter(([name, value]) => value !== null && value !== before[name]);
        return { ...change, news: news.filter(([name]) => name !== "round") };
      }).filter(({ moment, news }) => moment >= first && news.length);
    },
  };
}

// The round whose slice has a moment, or undefined if the run ended first.
const roundOf = (moment) => Object.keys(data.slices).map(Number).find((round) => moment <= data.slices[round].last);
