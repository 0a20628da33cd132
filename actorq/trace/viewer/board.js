// The map, on a canvas: two thousand links are too many to redraw as elements.
// With room it is drawn as streets. Without, it is a heat map: of tiles for a torus, or else of lines.

const READABLE = { font: 9, streets: 30, visit: 60, bodies: 120 }; // pixels
const MOST_RINGS = 64; // when more links than this tie for the longest queue, rings would hide it
const MOST_BODIES = 40; // with more messages in sight, only the chosen link's say what they are

function makeBoard(run, onPick) {
  const canvas = byId("map");
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(document.body);
  const [GREEN, RED, CRITICAL, ACCENT, INK, FAINT, PAPER, AMBER, TEAL] =
    ["green", "red", "critical", "accent", "ink", "faint", "paper", "amber", "teal"].map((name) => style.getPropertyValue(`--${name}`));
  const critical = new Set(data.critical);
  const { courses } = run;
  const spots = courses.map(({ spot }) => spot);
  const camera = makeCamera(run, canvas, { onMove: () => scene && draw(scene), onClick });
  const { cell, size } = camera;
  const at = (link) => camera.toScreen(spots[link]);
  const moved = (place, way, far) => ({ x: place.x + way.x * far, y: place.y + way.y * far });
  const isLink = (actor) => actor !== null && actor !== COORDINATOR;
  const lineWidth = () => clamp(unit * 0.45, 1.5, 5); // on a heat map
  let scene, unit, font, digits, chip, isHeat, isTiled;

  function linkAt(place) {
    const distances = spots.map(({ x, y }) => Math.abs(x - place.x) + Math.abs(y - place.y));
    const nearest = distances.reduce((best, distance, link) => (distance < distances[best] ? link : best), 0);
    return distances[nearest] <= (run.isTorus ? 0.5 : Math.max(0.5, 12 / unit)) ? nearest : null;
  }

  function onClick(place) {
    onPick(linkAt(place));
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
    if (isTiled) {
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

  function road(link) {
    const [start, control, end] = ["start", "control", "end"].map((part) => camera.toScreen(courses[link][part]));
    pen.beginPath();
    pen.moveTo(start.x, start.y);
    pen.quadraticCurveTo(control.x, control.y, end.x, end.y);
  }

  function drawStreet(link, isChosen) {
    const { start, end, head, way, arrival, wraps } = courses[link];
    const along = (...how) => camera.toScreen(moved(...how));
    const plain = run.isTorus ? "#b4bdc8" : isChosen ? ACCENT : "#97a2b0";
    const colour = critical.has(link) && !isChosen ? CRITICAL : plain;
    const width = clamp(unit * (critical.has(link) ? 0.06 : 0.03), 1, 5);
    if (wraps) {
      const [leaves, returns] = [along(end, way, -0.08), along(head, way, -0.55)];
      line(camera.toScreen(start), leaves, colour, width, [width * 1.2, width * 1.6]);
      line(returns, camera.toScreen(head), colour, width, [width * 1.2, width * 1.6]);
      for (const tip of [leaves, returns]) arrow(tip, way.x, way.y, critical.has(link) ? CRITICAL : FAINT);
      return;
    }
    road(link);
    stroke(colour, width);
    if (run.isTorus) {
      if ((way.x ? cell.x : cell.y) >= 50) arrow(along(start, way, 0.2), way.x, way.y, colour);
    } else if (run.isExit(link)) arrow(camera.toScreen(end), arrival.x, arrival.y, FAINT);
    else {
      const { x, y } = camera.toScreen(head);
      pen.fillStyle = FAINT;
      pen.beginPath();
      pen.arc(x, y, clamp(unit * 0.05, 2, 4.5), 0, 2 * Math.PI);
      pen.fill();
    }
  }

  // With no rows and columns to go by, each chip points the way of its link.
  function drawPointer(link) {
    const { way } = courses[link];
    const edge = (Math.abs(way.x) * chip.x + Math.abs(way.y) * chip.y) / 2;
    const length = clamp(unit * 0.08, 3.5, 8);
    arrow(moved(at(link), way, edge + length), way.x, way.y, FAINT, length);
  }

  function drawSignal(link, green) {
    const { head, arrival } = courses[link];
    const junction = camera.toScreen(head);
    const radius = clamp(unit * 0.055, run.isTorus ? 0 : 2.4, 5.5);
    const light = moved(junction, arrival, -radius * 3.4);
    const bar = (middle, along, across) =>
      line(moved(middle, arrival, -along / 2), moved(middle, arrival, along / 2), green ? GREEN : RED, across);
    if (green === 2) bar(junction, radius * 4, Math.max(radius * 1.5, 2.5));
    if (!green) bar(light, radius * 0.8, radius * 3.4);
    pen.fillStyle = GREEN;
    for (let slot = 0; slot < green; slot++) {
      const { x, y } = moved(light, { x: -arrival.y, y: arrival.x }, (slot - (green - 1) / 2) * radius * 2.3);
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function drawLink(link, colours, isDown) {
    pen.fillStyle = isDown ? "#333" : colours.fill(link);
    if (isHeat && !isTiled) {
      road(link);
      stroke(pen.fillStyle, lineWidth());
      return;
    }
    shape(link, isTiled && unit < 12 ? 0.4 : 0); // which closes the seams between small tiles
    pen.fill();
    if (!run.isTorus) stroke("#97a2b0", 0.6);
    if (font < READABLE.font) return;
    const { x, y } = at(link);
    pen.fillStyle = isDown || colours.isDark(link) ? "#fff" : INK;
    pen.fillText(colours.text(link, digits), x, y + font * 0.05);
  }

  // Where `from` seems to be from `to`: beyond the edge, if the way between them wraps.
  function seenFrom(to, from) {
    const jump = (link) => moved(courses[link].head, courses[link].end, -1);
    const places = [spots[from], moved(spots[from], jump(from), 1)].flatMap((place) => [place, moved(place, jump(to), -1)]);
    const far = ({ x, y }) => Math.hypot(x - spots[to].x, y - spots[to].y) - (x + y) / 1000; // which breaks ties
    return places.reduce((best, place) => (far(place) < far(best) ? place : best));
  }

  // An arrow keeps to its right, so that two links' messages to each other both show. It is thick
  // as far as the message has come. Returns a place for its body, if it is in sight.
  function drawMessage({ from, to, isLost, progress }, desk) {
    let [start, end] = [from, to].map((actor) => (actor === COORDINATOR ? desk : at(actor)));
    const isCentral = from === COORDINATOR || to === COORDINATOR;
    if (!isCentral) {
      if (!camera.sees(start) && !camera.sees(end)) return;
      start = camera.toScreen(seenFrom(to, from));
    }
    const length = Math.hypot(end.x - start.x, end.y - start.y) || 1;
    const [dx, dy] = [(end.x - start.x) / length, (end.y - start.y) / length];
    const clear = isHeat ? unit * 0.12 : Math.min(Math.abs(dx) * chip.x / 2 + Math.abs(dy) * chip.y / 2 + 1, length * 0.35);
    const aside = Math.min(unit * 0.05, 4);
    const along = (far) => ({ x: start.x + dx * far - dy * aside, y: start.y + dy * far + dx * aside });
    const [colour, tip] = [isLost ? RED : ACCENT, clamp(unit * 0.06, 1.5, 5)];
    pen.globalAlpha = isCentral && !isLost ? clamp(20 / run.links, 0.03, 0.6) : 1;
    const [width, span] = [clamp(unit * 0.02, 0.6, 1.5), length - 2 * clear - tip];
    line(along(clear), along(clear + span), colour, width, isLost ? [3, 2] : []);
    if (progress) line(along(clear), along(clear + span * progress), colour, width * 3);
    pen.globalAlpha = 1;
    arrow(along(clear + span), dx, dy, colour, tip);
    const middle = !isCentral ? length / 2 : from === COORDINATOR ? length - unit * 0.4 : unit * 0.4;
    return { ...along(middle), right: { x: -dy, y: dx } };
  }

  // Each body stands beside its arrow, unless it would hide a link or another body.
  function drawBodies(placed, links, picked) {
    const isChosen = ({ from, to }) => isLink(picked) && (from === picked || to === picked);
    const hasRoom = placed.length <= MOST_BODIES || unit >= READABLE.bodies;
    const others = hasRoom ? placed.filter(([message]) => !isChosen(message)) : [];
    const taken = links.map((link) => ({ ...at(link), wide: chip.x, tall: chip.y }));
    pen.font = "11px system-ui, sans-serif";
    for (const [{ kind, said, isLost }, place] of [...placed.filter(([message]) => isChosen(message)), ...others]) {
      const [letters, most] = [[...(said || kind)], clamp(Math.floor(unit / 14), 4, 20)];
      const text = letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : letters.join("");
      const [wide, tall] = [pen.measureText(text).width + 6, 14];
      const { x, y } = moved(place, place.right, 1 + (Math.abs(place.right.x) * wide + Math.abs(place.right.y) * tall) / 2);
      if (taken.some((box) => Math.abs(box.x - x) < (box.wide + wide) / 2 && Math.abs(box.y - y) < (box.tall + tall) / 2)) continue;
      taken.push({ x, y, wide, tall });
      pen.beginPath();
      pen.roundRect(x - wide / 2, y - tall / 2, wide, tall, 7);
      pen.fillStyle = isLost ? "#fde0de" : "#dcebfa";
      pen.fill();
      pen.fillStyle = INK;
      pen.fillText(text, x, y + 0.5);
    }
  }

  // Each has a corner of the link to itself.
  const BADGES = { lost: [1, -1, RED], misled: [-1, -1, AMBER], added: [-1, 1, TEAL], timer: [1, 1, PAPER] };

  function drawMarks(link, has) {
    const [centre, radius] = [at(link), isHeat ? clamp(unit * 0.16, 1.5, 3) : clamp(font / 3.5, 2.5, 6)];
    const reach = isHeat ? { x: cell.x * 0.17, y: cell.y * 0.24 } : { x: chip.x / 2, y: chip.y / 2 };
    if (has("closed", link)) {
      const { way } = courses[link];
      const gate = moved(centre, way, Math.abs(way.x) * reach.x + Math.abs(way.y) * reach.y + radius);
      const across = (far) => moved(gate, { x: -way.y, y: way.x }, far);
      line(across(-radius * 2.6), across(radius * 2.6), "#333", radius);
    }
    for (const [mark, [across, down, colour]] of Object.entries(BADGES)) {
      if (!has(mark, link)) continue;
      const [x, y] = [centre.x + across * reach.x, centre.y + down * reach.y];
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      stroke(mark === "timer" ? INK : "#fff", 2.5);
      pen.fillStyle = colour;
      pen.fill();
      if (mark === "timer") line({ x, y }, { x, y: y - radius }, INK, 1);
    }
  }

  function drawNames() {
    pen.fillStyle = FAINT;
    pen.font = `${clamp(unit * 0.2, 10, 14)}px system-ui, sans-serif`;
    for (const [name, x, y, dx, dy] of run.labels) {
      const point = camera.toScreen({ x, y });
      if (!camera.sees(point)) continue;
      const beside = moved(point, { x: dx, y: dy }, clamp(unit * 0.16, 8, 14));
      pen.textBaseline = dy > 0.4 ? "top" : dy < -0.4 ? "bottom" : "middle";
      pen.textAlign = dx > 0.4 ? "left" : dx < -0.4 ? "right" : "center";
      pen.fillText(shortened(name, 14), beside.x, beside.y);
    }
  }

  function drawRowsAndColumns() {
    pen.fillStyle = PAPER;
    pen.fillRect(0, 0, size.x, GUTTER.y);
    pen.fillRect(0, 0, GUTTER.x, size.y);
    pen.fillStyle = FAINT;
    pen.font = "11px system-ui, sans-serif";
    const every = (step, room) => [1, 2, 4, 8, 16, 32, 64].find((n) => n * step >= room) ?? 128;
    const corner = camera.toScreen({ x: -MARGIN, y: -MARGIN });
    for (let col = 0; col <= run.corner.x; col += every(cell.x, 30)) {
      const { x } = camera.toScreen({ x: col, y: 0 });
      if (x > GUTTER.x) pen.fillText(`c${col}`, x, Math.max(corner.y, GUTTER.y) - GUTTER.y / 2);
    }
    for (let row = 0; row <= run.corner.y; row += every(cell.y, 15)) {
      const { y } = camera.toScreen({ x: 0, y: row });
      if (y > GUTTER.y) pen.fillText(`r${row}`, Math.max(corner.x, GUTTER.x) - GUTTER.x / 2, y);
    }
  }

  // `messages` are those in flight, or null at the end of a round. `has(mark, link)` gives the marks.
  function draw(next) {
    const { round, picked, colours, longest, messages, has } = (scene = next);
    const density = Math.max(devicePixelRatio, 1);
    const [width, height] = [size.x, size.y].map((side) => Math.max(Math.round(side * density), 1));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(density, 0, 0, density, 0, 0);
    pen.clearRect(0, 0, size.x, size.y);

    unit = Math.min(cell.x, cell.y);
    const room = run.isTorus ? 1 : 1.3; // other maps' links are longer than a unit
    digits = clamp(Math.floor((room * cell.x * 0.66) / READABLE.font), colours.fewestDigits, colours.mostDigits);
    font = Math.min(room * Math.min(cell.y * 0.33, (cell.x * 0.66) / digits), 5.5 + room * unit * 0.125, 26);
    isHeat = room * unit < READABLE.streets || font < READABLE.font;
    isTiled = isHeat && run.isTorus;
    if (isTiled) font = Math.min(cell.y * 0.4, (cell.x * 0.85) / digits, 13);
    chip = { x: font * (0.62 * digits + 0.35), y: font * 1.2 };
    byId("legend").classList.toggle("heat", isHeat);
    pen.font = `600 ${font}px system-ui, sans-serif`;
    pen.textAlign = "center";
    pen.textBaseline = "middle";

    const [low, high] = [camera.toPlace({ x: -cell.x, y: -cell.y }), camera.toPlace(moved(size, cell, 1))];
    const spans = (axis, ...points) => points.some((p) => p[axis] > low[axis]) && points.some((p) => p[axis] < high[axis]);
    const isNear = (...points) => spans("x", ...points) && spans("y", ...points);
    const links = [...courses.keys()].filter((link) => {
      const { start, control, end, head, spot } = courses[link];
      return run.isTorus ? isNear(spot) || isNear(head) : isNear(start, control, end, head);
    });
    pen.globalAlpha = messages ? 0.35 : 1;
    const chosen = isLink(picked) && !run.isTorus ? run.street(picked) : new Set();
    if (!isHeat) for (const link of links) drawStreet(link, chosen.has(link));
    else if (!isTiled) for (const link of links) road(link), stroke("#b4bdc8", lineWidth() + 1);
    pen.globalAlpha = 1;
    for (const link of links) {
      drawLink(link, colours, has("down", link));
      if (!run.isTorus && !isHeat) drawPointer(link);
      if (round && !isHeat && !messages && !run.isExit(link)) drawSignal(link, run.green(round, link));
    }

    // Each kind of mark has its own distance from the link, so that none hides another.
    const thin = isHeat ? clamp(unit / 12, 1, 2) : clamp(font / 7, 1.2, 3);
    const outline = (link, grown, ...how) => (shape(link, grown), stroke(...how));
    for (const link of links) if (critical.has(link)) outline(link, isTiled ? -thin : thin / 2, CRITICAL, thin);
    if (isLink(picked)) {
      const seen = new Set(run.neighbours(picked).flatMap((near) => [near, ...run.neighbours(near)]));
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
    const placed = (messages ?? []).map((message) => [message, drawMessage(message, desk)]);
    for (const link of links) drawMarks(link, has);
    if (!isHeat) drawBodies(placed.filter(([, place]) => place && camera.sees(place)), links, picked);
    if (run.isTorus) drawRowsAndColumns();
    else if (!isHeat) drawNames();
  }

  canvas.addEventListener("mousemove", ({ offsetX, offsetY, buttons }) => {
    if (buttons || !scene) return;
    const link = linkAt(camera.toPlace({ x: offsetX, y: offsetY }));
    canvas.title = link === null ? "" : `${run.name(link)}, id ${link}: ${scene.colours.text(link, Infinity)}`;
  });

  return {
    draw,
    visit: (link) => camera.visit(spots[link], READABLE.visit),
    reveal(actor) {
      if (isLink(actor) && (isHeat || !camera.sees(at(actor)))) camera.visit(spots[actor], isHeat ? READABLE.visit : 0);
    },
    zoom: (factor, actor) => camera.zoomBy(factor, isLink(actor) ? spots[actor] : undefined),
  };
}
