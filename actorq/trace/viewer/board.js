// The torus, on a canvas: two thousand links are too many to redraw as elements.
// With room it is drawn as streets. Without, each link is a tile of a heat map.

const STEP = { E: [1, 0], W: [-1, 0], S: [0, 1], N: [0, -1] };
const READABLE = { font: 9, streets: 30, visit: 60 }; // pixels
const MOST_RINGS = 64; // when more links than this tie for the longest queue, rings would hide it

function makeBoard(run, onPick) {
  const canvas = byId("map");
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(document.body);
  const [GREEN, RED, CRITICAL, ACCENT, INK, FAINT, PAPER] =
    ["green", "red", "critical", "accent", "ink", "faint", "paper"].map((name) => style.getPropertyValue(`--${name}`));
  const critical = new Set(data.critical);
  const spots = Array.from({ length: run.links }, (_, link) => {
    const { row, col, heading } = run.place(link);
    const [dx, dy] = STEP[heading];
    const head = run.place(run.around(link)[0]);
    return { x: col + dx / 2, y: row + dy / 2, dx, dy, head: { x: head.col, y: head.row },
             wraps: head.row !== row + dy || head.col !== col + dx };
  });
  const camera = makeCamera(run, canvas, { onMove: () => scene && draw(scene), onClick });
  const { cell, size } = camera;
  const at = (link) => camera.toScreen(spots[link]);
  let scene, unit, font, chip, isHeat;

  function onClick(place) {
    const distances = spots.map(({ x, y }) => Math.abs(x - place.x) + Math.abs(y - place.y));
    const nearest = distances.reduce((best, distance, link) => (distance < distances[best] ? link : best), 0);
    onPick(distances[nearest] <= 0.5 ? nearest : null);
  }

  function stroke(colour, width, dashes = []) {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.setLineDash(dashes);
    pen.stroke();
  }

  function line(from, to, ...how) {
    pen.beginPath();
    pen.moveTo(from.x, from.y);
    pen.lineTo(to.x, to.y);
    stroke(...how);
  }

  function arrow({ x, y }, dx, dy, colour, length = clamp(unit * 0.07, 3, 8)) {
    pen.fillStyle = colour;
    pen.beginPath();
    pen.moveTo(x + dx * length, y + dy * length);
    pen.lineTo(x - dx * length + dy * length * 0.8, y - dy * length - dx * length * 0.8);
    pen.lineTo(x - dx * length - dy * length * 0.8, y - dy * length + dx * length * 0.8);
    pen.fill();
  }

  // A link's tile or chip, `grown` by some pixels all round.
  function shape(link, grown = 0) {
    const { x, y } = at(link);
    pen.beginPath();
    if (isHeat) {
      const [wide, tall] = [cell.x / 2 + grown, cell.y / 2 + grown];
      pen.moveTo(x - wide, y);
      pen.lineTo(x, y - tall);
      pen.lineTo(x + wide, y);
      pen.lineTo(x, y + tall);
      pen.closePath();
    } else {
      pen.roundRect(x - chip.x / 2 - grown, y - chip.y / 2 - grown, chip.x + 2 * grown, chip.y + 2 * grown, font / 4 + grown);
    }
  }

  function drawStreet(link) {
    const { dx, dy, wraps, head } = spots[link];
    const along = (place, share) => camera.toScreen({ x: place.x + dx * share, y: place.y + dy * share });
    const colour = critical.has(link) ? CRITICAL : "#b4bdc8";
    const width = clamp(unit * (critical.has(link) ? 0.06 : 0.03), 1, 5);
    if (!wraps) {
      line(along(head, -1), along(head, 0), colour, width);
      if ((dx ? cell.x : cell.y) >= 50) arrow(along(head, -0.8), dx, dy, colour);
      return;
    }
    const [leaves, returns] = [along(spots[link], 0.42), along(head, -0.55)];
    line(along(spots[link], -0.5), leaves, colour, width, [width * 1.2, width * 1.6]);
    line(returns, along(head, 0), colour, width, [width * 1.2, width * 1.6]);
    for (const end of [leaves, returns]) arrow(end, dx, dy, critical.has(link) ? CRITICAL : FAINT);
  }

  function drawSignal(link, green) {
    const { dx, dy, head } = spots[link];
    const { x, y } = camera.toScreen(head);
    const radius = Math.min(unit * 0.055, 5.5);
    const [atX, atY] = [x - dx * radius * 3.4, y - dy * radius * 3.4];
    const bar = (cx, cy, along, across) => {
      const [w, h] = dx ? [along, across] : [across, along];
      pen.fillRect(cx - w / 2, cy - h / 2, w, h);
    };
    pen.fillStyle = green ? GREEN : RED;
    if (green === 2) bar(x, y, radius * 4, Math.max(radius * 1.5, 2.5));
    if (!green) bar(atX, atY, radius * 0.8, radius * 3.4);
    for (let slot = 0; slot < green; slot++) {
      const aside = (slot - (green - 1) / 2) * radius * 2.3;
      pen.beginPath();
      pen.arc(atX + dy * aside, atY + dx * aside, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function drawLink(link, colours, isDown) {
    pen.fillStyle = isDown ? "#333" : colours.fill(link);
    shape(link, isHeat && unit < 12 ? 0.4 : 0); // which closes the seams between small tiles
    pen.fill();
    if (font < READABLE.font) return;
    const { x, y } = at(link);
    pen.fillStyle = isDown || colours.isDark(link) ? "#fff" : INK;
    pen.fillText(colours.text(link), x, y + font * 0.05);
  }

  // An arrow keeps to its right, so that two links' messages to each other both show.
  function drawMessage({ from, to, lost }, desk) {
    let [start, end] = [from, to].map((actor) => (actor === COORDINATOR ? desk : at(actor)));
    const isCentral = from === COORDINATOR || to === COORDINATOR;
    if (!isCentral) {
      if (!camera.sees(start) && !camera.sees(end)) return;
      // One that wraps comes in from beyond the edge.
      const nearest = (axis, around) => around * Math.round((spots[to][axis] - spots[from][axis]) / around);
      start = camera.toScreen({ x: spots[from].x + nearest("x", run.cols), y: spots[from].y + nearest("y", run.rows) });
    }
    const length = Math.hypot(end.x - start.x, end.y - start.y) || 1;
    const [dx, dy] = [(end.x - start.x) / length, (end.y - start.y) / length];
    const clear = isHeat ? unit * 0.12 : Math.min(Math.abs(dx) * chip.x / 2 + Math.abs(dy) * chip.y / 2 + 1, length * 0.35);
    const aside = Math.min(unit * 0.05, 4);
    const along = (far) => ({ x: start.x + dx * far - dy * aside, y: start.y + dy * far + dx * aside });
    const [colour, tip] = [lost ? RED : ACCENT, clamp(unit * 0.06, 1.5, 5)];
    pen.globalAlpha = isCentral && !lost ? clamp(20 / run.links, 0.03, 0.6) : 1;
    line(along(clear), along(length - clear - tip), colour, clamp(unit * 0.025, 0.6, 2), lost ? [3, 2] : []);
    pen.globalAlpha = 1;
    arrow(along(length - clear - tip), dx, dy, colour, tip);
  }

  function drawLabels() {
    pen.fillStyle = PAPER;
    pen.fillRect(0, 0, size.x, GUTTER.y);
    pen.fillRect(0, 0, GUTTER.x, size.y);
    pen.fillStyle = FAINT;
    pen.font = "11px system-ui, sans-serif";
    const every = (step, room) => [1, 2, 4, 8, 16, 32, 64].find((n) => n * step >= room) ?? 128;
    const corner = camera.toScreen({ x: -MARGIN, y: -MARGIN });
    for (let col = 0; col < run.cols; col += every(cell.x, 30)) {
      const { x } = camera.toScreen({ x: col, y: 0 });
      if (x > GUTTER.x) pen.fillText(`c${col}`, x, Math.max(corner.y, GUTTER.y) - GUTTER.y / 2);
    }
    for (let row = 0; row < run.rows; row += every(cell.y, 15)) {
      const { y } = camera.toScreen({ x: 0, y: row });
      if (y > GUTTER.y) pen.fillText(`r${row}`, Math.max(corner.x, GUTTER.x) - GUTTER.x / 2, y);
    }
  }

  // `messages` are those of one hop, or null for the end of the round.
  function draw(next) {
    const { round, picked, colours, longest, messages } = (scene = next);
    const density = Math.max(devicePixelRatio, 1);
    const [width, height] = [size.x, size.y].map((side) => Math.max(Math.round(side * density), 1));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(density, 0, 0, density, 0, 0);
    pen.clearRect(0, 0, size.x, size.y);

    unit = Math.min(cell.x, cell.y);
    font = Math.min(cell.y * 0.33, (cell.x * 0.66) / colours.digits, 5.5 + unit * 0.125, 26);
    isHeat = unit < READABLE.streets || font < READABLE.font;
    if (isHeat) font = Math.min(cell.y * 0.4, (cell.x * 0.85) / colours.digits, 13);
    chip = { x: font * (0.62 * colours.digits + 0.35), y: font * 1.2 };
    byId("legend").classList.toggle("heat", isHeat);
    pen.font = `600 ${font}px system-ui, sans-serif`;
    pen.textAlign = "center";
    pen.textBaseline = "middle";

    const isNear = ({ x, y }) => x > -cell.x && x < size.x + cell.x && y > -cell.y && y < size.y + cell.y;
    const links = [...spots.keys()].filter((link) => isNear(at(link)) || isNear(camera.toScreen(spots[link].head)));
    const reached = messages && new Set(messages.filter(({ lost }) => !lost).map(({ to }) => to));
    pen.globalAlpha = messages ? 0.35 : 1;
    if (!isHeat) links.forEach(drawStreet);
    for (const link of links) {
      const isDown = run.down(round, link);
      pen.globalAlpha = !reached || reached.has(link) || reached.has(COORDINATOR) || isDown ? 1 : 0.3;
      drawLink(link, colours, isDown);
      if (round && !isHeat && !messages) drawSignal(link, run.green(round, link));
    }
    pen.globalAlpha = 1;

    // Each kind of mark has its own distance from the link, so that none hides another.
    const thin = isHeat ? clamp(unit / 12, 1, 2) : clamp(font / 7, 1.2, 3);
    const outline = (link, grown, ...how) => (shape(link, grown), stroke(...how));
    for (const link of links) if (critical.has(link)) outline(link, isHeat ? -thin : thin / 2, CRITICAL, thin);
    if (picked !== null && picked !== COORDINATOR) {
      const seen = new Set(run.around(picked).flatMap((near) => [near, ...run.around(near)]));
      if (!isHeat && !messages) for (const link of seen) outline(link, thin * 1.5, ACCENT, 1);
      outline(picked, thin * 2.2 + isHeat * 2, ACCENT, Math.max(thin * 1.6, 2.5));
    }
    for (const link of longest.length <= MOST_RINGS ? longest : longest.slice(0, 1)) {
      const { x, y } = at(link);
      pen.beginPath();
      pen.arc(x, y, isHeat ? Math.max(unit * 0.44, 7) : chip.x / 2 + thin * 3.4, 0, 2 * Math.PI);
      stroke("#fff", 3.5);
      stroke(INK, 1.8);
    }
    const button = byId("coordinator").getBoundingClientRect();
    const desk = { x: button.x + button.width / 2 - canvas.getBoundingClientRect().x, y: GUTTER.y };
    for (const message of messages ?? []) drawMessage(message, desk);
    for (const link of messages ? [] : links) {
      if (!run.lost(round, link)) continue;
      const { x, y } = at(link);
      pen.beginPath();
      if (isHeat) pen.arc(x, y - (font >= READABLE.font) * cell.y * 0.3, clamp(unit * 0.16, 1.5, 3), 0, 2 * Math.PI);
      else pen.arc(x + chip.x / 2, y - chip.y / 2, thin * 2, 0, 2 * Math.PI);
      stroke("#fff", 2.5);
      pen.fillStyle = RED;
      pen.fill();
    }
    drawLabels();
  }

  const isLink = (actor) => actor !== null && actor !== COORDINATOR;
  return {
    draw,
    visit: (link) => camera.visit(spots[link], READABLE.visit),
    reveal: (actor) => isLink(actor) && !camera.sees(at(actor)) && camera.visit(spots[actor]),
    zoom: (factor, actor) => camera.zoomBy(factor, isLink(actor) ? spots[actor] : undefined),
  };
}
