// The longest queue against the bound, with changes of control, faults and the loop.

function makeChart(run, onScrub) {
  const chart = byId("chart");
  const bound = data.cycleBound ?? data.ringBound;
  const low = data.longest.reduce((a, b) => Math.min(a, b), bound ?? Infinity);
  const high = Math.max(run.highest, bound ?? 0, low + 1);
  const lanes = Object.entries(data.faults);
  const box = { left: Math.max(14 + 7 * String(high).length, lanes.length ? 66 : 0), right: 510, top: 34, bottom: 106 };
  const foot = box.bottom + 24 + 12 * lanes.length;
  chart.setAttribute("viewBox", `0 0 520 ${foot + 4}`);
  const x = (round) => box.left + ((box.right - box.left) * round) / Math.max(run.rounds, 1);
  const y = (level) => box.bottom - ((box.bottom - box.top) * (level - low)) / (high - low);
  const label = (atX, atY, anchor, text) => svg("text", { x: atX, y: atY, "text-anchor": anchor }, text);
  const upright = (round, kind) => svg("path", { d: `M${x(round)} ${box.top - 14}V${foot - 14}`, class: kind });

  if (data.loop) {
    const [from, to] = [x(data.loop.first), x(data.loop.first + data.loop.period)];
    const turn = `M${to} 30C${to} 14 ${from} 14 ${from} 30m-4 -6l4 6l5 -5`;
    chart.append(
      svg("rect", { x: from, y: 30, width: Math.max(to - from, 2), height: box.bottom - 22, class: "loop" }),
      svg("path", { d: turn, class: "return" }),
      label(Math.max(to, 220), 11, "end", `loop from round ${data.loop.first}, period ${data.loop.period}`),
    );
  }
  lanes.forEach(([fault, spans], lane) => {
    const top = box.bottom + 12 + 12 * lane;
    chart.append(label(box.left - 8, top + 8, "end", fault));
    for (const [first, last] of spans) {
      const [from, to] = [x(first - 0.5), x(Math.min(last + 0.5, run.rounds))];
      chart.append(svg("rect", { x: from, y: top, width: Math.max(to - from, 1), height: 7, class: `fault ${fault}` },
        svg("title", {}, `${fault} in ${first === last ? `round ${first}` : `rounds ${first}..${last}`}`)));
    }
  });
  data.controls.slice(1).forEach(([after, name], n) => {
    const late = after > run.rounds * 0.7;
    chart.append(upright(after, "switch"), label(x(after) + (late ? -4 : 4), 28 + 13 * (n % 4), late ? "end" : "start", name));
  });
  if (bound !== null) {
    // Faults move the cycle bound, so the last one says nothing of the rounds before it.
    const since = data.cycleBound === null ? 0 : data.boundSince;
    const name = `${data.cycleBound === null ? "ring" : "cycle"} bound ${bound}`;
    chart.append(
      svg("path", { d: `M${x(since)} ${y(bound)}H${box.right}`, class: "bound" }),
      since ? label(box.right, y(bound) - 5, "end", `${name} from round ${since}`) : label(box.left + 6, y(bound) - 5, "start", name),
    );
  }
  const cursor = upright(0, "cursor");
  const dot = svg("circle", { r: 4, class: "dot" });
  chart.append(
    svg("path", { d: `M${box.left} ${box.bottom + 8}H${box.right}`, class: "axis" }),
    svg("polyline", { points: data.longest.map((level, round) => `${x(round)},${y(level)}`).join(" "), class: "curve" }),
    ...[low, high].map((level) => label(box.left - 8, y(level) + 4, "end", level)),
    label(box.left, foot, "middle", "0"),
    label(box.right, foot, "end", `round ${run.rounds}`),
    cursor,
    dot,
  );

  function scrub(event) {
    if (!event.buttons) return;
    const { left, width } = chart.getBoundingClientRect();
    const across = ((event.clientX - left) / width) * chart.viewBox.baseVal.width;
    onScrub(Math.round(((across - box.left) / (box.right - box.left)) * run.rounds));
  }
  chart.addEventListener("pointerdown", scrub);
  chart.addEventListener("pointermove", scrub);

  return function draw(round) {
    cursor.setAttribute("transform", `translate(${x(round) - x(0)})`);
    fill(dot, { cx: x(round), cy: y(data.longest[round]) }, []);
  };
}
