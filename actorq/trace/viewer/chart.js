// The whole run by round: the longest queue against its bounds, the controls, faults and measures.

function makeChart(run, onScrub) {
  const chart = byId("chart");
  const [lanes, additions] = [Object.entries(data.faults), data.faults.add?.map(([round]) => round) ?? []];
  // Faults and events move a bound, so the last one says nothing of the rounds before it.
  const bounds = [["cycle", data.cycleBound, data.boundSince], ["ring", data.ringBound, Math.max(0, ...additions)]]
    .filter(([, level]) => level !== null);
  const [low, top] = rangeOf([...data.longest, ...bounds.map(([, level]) => level)]);
  const high = Math.max(top, low + 1);
  const box = { left: Math.max(14 + 7 * String(high).length, lanes.length ? 66 : 0), right: 510, top: 44, bottom: 116 };
  const firstMeasure = box.bottom + 30 + 12 * lanes.length;
  const foot = firstMeasure + 8 + 44 * data.measures.length;
  chart.setAttribute("viewBox", `0 0 520 ${foot + 4}`);
  const x = (round) => box.left + ((box.right - box.left) * round) / Math.max(run.rounds, 1);
  const y = (level) => box.bottom - ((box.bottom - box.top) * (level - low)) / (high - low);
  const label = (atX, atY, anchor, text) => svg("text", { x: atX, y: atY, "text-anchor": anchor }, text);
  const upright = (round, kind) => svg("path", { d: `M${x(round)} ${box.top - 24}V${foot - 14}`, class: kind });

  // Each control's name stays within the stretch that it ran, and is cut to fit.
  for (const [n, [after, name]] of data.controls.length > 1 ? data.controls.entries() : []) {
    const until = data.controls[n + 1]?.[0] ?? run.rounds;
    const room = Math.floor((x(until) - x(after)) / 14) * 2;
    chart.append(svg("g", { class: "control" },
      svg("title", {}, `${name} in rounds ${after + 1}..${until}`),
      svg("rect", { x: x(after), y: 0, width: Math.max(x(until) - x(after) - 1, 1), height: 16, rx: 3, class: "stretch" }),
      label((x(after) + x(until)) / 2, 12, "middle", room < 4 ? "" : shortened(name, room))));
    if (n) chart.append(upright(after, "switch"));
  }
  if (data.loop) {
    const [from, to] = [x(data.loop.first), x(data.loop.first + data.loop.period)];
    const words = `loop from round ${data.loop.first}, period ${data.loop.period}`;
    chart.append(
      svg("rect", { x: from, y: 40, width: Math.max(to - from, 2), height: box.bottom - 24, class: "loop" }),
      svg("path", { d: `M${to} 40C${to} 24 ${from} 24 ${from} 40m-4 -6l4 6l5 -5`, class: "return" }),
      from > 240 ? label(from - 8, 30, "end", words) : label(Math.max(to, 240), 26, "end", words),
    );
  }
  lanes.forEach(([fault, spans], lane) => {
    const top = box.bottom + 20 + 12 * lane;
    chart.append(label(box.left - 8, top + 8, "end", fault));
    for (const [first, last] of spans) {
      const [from, to] = [x(first - 0.5), x(Math.min(last + 0.5, run.rounds))];
      const [, number, told = []] = run.incidents(first).find(([kind]) => kind === fault) ?? [];
      const lines = [...told.map(([, words]) => words), ...(number > told.length || last > first ? ["…"] : [])];
      chart.append(svg("rect", { x: from, y: top, width: Math.max(to - from, 1), height: 7, class: `fault ${fault}` },
        svg("title", {}, [`${fault} in ${first === last ? `round ${first}` : `rounds ${first}..${last}`}`, ...lines].join("\n"))));
    }
  });
  for (const [name, level, since] of bounds) {
    const words = `${name} bound ${level}${since ? ` from round ${since}` : ""}`;
    chart.append(
      svg("path", { d: `M${x(since)} ${y(level)}H${box.right}`, class: `bound ${name}` }),
      // The ring bound is the lower, so its label goes below.
      label(since ? box.right : box.left + 6, y(level) + (name === "ring" ? 12 : -4), since ? "end" : "start", words),
    );
  }
  const peak = data.longest.indexOf(run.highest);
  if (peak && !data.loop) chart.append(label(clamp(x(peak), box.left + 80, box.right - 80), y(run.highest) - 6, "middle", `peak ${run.highest} in round ${peak}`));

  const readings = data.measures.map(([name, values], n) => {
    const [[least, most], top] = [rangeOf(values.filter(isNumber)), firstMeasure + 44 * n];
    // The line breaks at a value that is not a finite number.
    const steps = values.map((value, round) => {
      if (!isNumber(value)) return "";
      return `${isNumber(values[round - 1]) ? "L" : "M"}${x(round)} ${top + 38 - (24 * (value - least)) / (most - least || 1)}h0.01`;
    });
    const reading = label(box.left, top + 9, "start", "");
    chart.append(svg("path", { d: steps.join(""), class: "curve measure" }), reading);
    if (least <= most) chart.append(label(box.right, top + 9, "end", `${fitted(least, 9)} to ${fitted(most, 9)}`));
    return (round) => (reading.textContent = `${shortened(name, 24)} = ${fitted(values[round], MOST_DIGITS)}`);
  });

  const cursor = upright(0, "cursor");
  const dot = svg("circle", { r: 4, class: "dot" });
  chart.append(
    svg("path", { d: `M${box.left} ${box.bottom + 16}H${box.right}`, class: "axis" }),
    svg("polyline", { points: data.longest.map((level, round) => `${x(round)},${y(level)}`).join(" "), class: "curve" }),
    ...[low, high].map((level) => label(box.left - 8, y(level) + 4, "end", level)),
    label(box.left, foot, "middle", "0"),
    label(box.right, foot, "end", `round ${run.rounds}`),
    cursor,
    dot,
  );

  function scrub(event) {
    const { left, width } = chart.getBoundingClientRect();
    const across = ((event.clientX - left) / width) * chart.viewBox.baseVal.width;
    onScrub(Math.round(((across - box.left) / (box.right - box.left)) * run.rounds));
  }
  // Not as a finger comes down, since it may be about to scroll the page.
  chart.addEventListener("click", scrub);
  chart.addEventListener("pointermove", (event) => event.buttons && event.pointerType !== "touch" && scrub(event));

  return function draw(round) {
    cursor.setAttribute("transform", `translate(${x(round) - x(0)})`);
    fill(dot, { cx: x(round), cy: y(data.longest[round]) }, []);
    for (const read of readings) read(round);
  };
}
