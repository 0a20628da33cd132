// The torus, on a canvas: two thousand links are too many to redraw as elements.

const STEP = { E: [1, 0], W: [-1, 0], S: [0, 1], N: [0, -1] };
const RAMP = [[255, 250, 224], [254, 217, 132], [247, 150, 70], [205, 60, 48], [112, 14, 44]];
const MAX_CANVAS = 8000;

function shade(share) {
  const at = Math.min(Math.floor(share * (RAMP.length - 1)), RAMP.length - 2);
  const part = share * (RAMP.length - 1) - at;
  return `rgb(${RAMP[at].map((low, n) => Math.round(low + (RAMP[at + 1][n] - low) * part))})`;
}

function makeTorus(run, onPick) {
  const canvas = byId("torus");
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(document.body);
  const [GREEN, RED, CRITICAL, ACCENT, INK, FAINT] =
    ["green", "red", "critical", "accent", "ink", "faint"].map((name) => style.getPropertyValue(`--${name}`));
  // Squared, so that the few longest queues stand out from the many middling ones.
  const shades = Array.from({ length: 65 }, (_, n) => shade((n / 64) ** 2));
  const critical = new Set(data.critical);
  const backdrop = document.createElement("canvas");
  let cell, unit, font, chip, spots;

  // A margin of one cell all round leaves room for the links that wrap.
  const junctionAt = (row, col) => [(col + 1.1) * cell.x, (row + 1.1) * cell.y];

  function layOut(zoom) {
    const board = byId("board");
    const fit = { x: (board.clientWidth - 4) / (run.cols + 1.2), y: (board.clientHeight - 4) / (run.rows + 1.2) };
    const scale = Math.min(zoom, MAX_CANVAS / Math.max(board.clientWidth, board.clientHeight));
    const stretch = Math.min(fit.x, fit.y) < 60 ? 3 : 1.2;
    cell = { x: Math.min(fit.x, fit.y * stretch, 210) * scale, y: Math.min(fit.y, fit.x * stretch, 210) * scale };
    unit = Math.min(cell.x, cell.y);
    const digits = Math.max(String(run.highest).length, 2);
    font = Math.min(cell.y * 0.33, (cell.x * 0.66) / digits, 5.5 + unit * 0.125, 26);
    chip = { x: font * (0.62 * digits + 0.35), y: font * 1.2 };
    spots = Array.from({ length: run.links }, (_, link) => {
      const { row, col, heading } = run.place(link);
      const [dx, dy] = STEP[heading];
      const [x, y] = junctionAt(row, col);
      const head = run.place(run.around(link)[0]);
      const wraps = head.row !== row + dy || head.col !== col + dx;
      return { dx, dy, wraps, tail: [x, y], head: junctionAt(head.row, head.col),
               x: x + dx * cell.x / 2, y: y + dy * cell.y / 2 };
    });
    const size = [cell.x * (run.cols + 1.2), cell.y * (run.rows + 1.2)];
    const density = Math.min(Math.max(devicePixelRatio, unit < 30 ? 2 : 1), MAX_CANVAS / Math.max(...size));
    for (const each of [canvas, backdrop]) {
      [each.width, each.height] = size.map((side) => Math.max(1, Math.floor(side * density)));
      each.getContext("2d").setTransform(density, 0, 0, density, 0, 0);
    }
    [canvas.style.width, canvas.style.height] = size.map((side) => `${Math.floor(side)}px`);
    drawStreets(backdrop.getContext("2d"));
  }

  function line(on, x, y, toX, toY) {
    on.beginPath();
    on.moveTo(x, y);
    on.lineTo(toX, toY);
    on.stroke();
  }

  function drawStreets(on) {
    spots.forEach(({ dx, dy, wraps, tail, head }, link) => {
      on.strokeStyle = on.fillStyle = critical.has(link) ? CRITICAL : "#b4bdc8";
      on.lineWidth = Math.min(Math.max(unit * (critical.has(link) ? 0.06 : 0.03), 1), 5);
      if (!wraps) {
        line(on, ...tail, ...head);
        if ((dx ? cell.x : cell.y) >= 50) arrow(on, tail[0] + dx * cell.x * 0.2, tail[1] + dy * cell.y * 0.2, dx, dy);
        return;
      }
      const [reachX, reachY] = [dx * cell.x, dy * cell.y];
      const [x, y] = [tail[0] + reachX * 0.9, tail[1] + reachY * 0.9];
      on.setLineDash([on.lineWidth * 1.2, on.lineWidth * 1.6]);
      line(on, ...tail, x, y);
      line(on, head[0] - reachX * 0.55, head[1] - reachY * 0.55, ...head);
      on.setLineDash([]);
      on.fillStyle = critical.has(link) ? CRITICAL : FAINT;
      arrow(on, x, y, dx, dy);
      arrow(on, head[0] - reachX * 0.55, head[1] - reachY * 0.55, dx, dy);
    });
  }

  function arrow(on, x, y, dx, dy) {
    const size = Math.min(Math.max(unit * 0.07, 3), 8);
    on.beginPath();
    on.moveTo(x + dx * size, y + dy * size);
    on.lineTo(x - dx * size + dy * size * 0.8, y - dy * size + dx * size * 0.8);
    on.lineTo(x - dx * size - dy * size * 0.8, y - dy * size - dx * size * 0.8);
    on.fill();
  }

  function outline({ x, y }, colour, width, dashed = false) {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.setLineDash(dashed ? [3, 2] : []);
    pen.beginPath();
    pen.roundRect(x - (chip.x + width) / 2, y - (chip.y + width) / 2, chip.x + width, chip.y + width, font / 4);
    pen.stroke();
    pen.setLineDash([]);
  }

  function drawSignal(round, link) {
    const { dx, dy, head: [x, y] } = spots[link];
    const green = run.green(round, link);
    const radius = Math.min(unit * 0.055, 5.5);
    const [atX, atY] = [x - dx * radius * 3.4, y - dy * radius * 3.4];
    const bar = (cx, cy, along, across) => {
      const [w, h] = dx ? [along, across] : [across, along];
      pen.fillRect(cx - w / 2, cy - h / 2, w, h);
    };
    pen.fillStyle = green ? GREEN : RED;
    if (green === 2) bar(x, y, Math.max(radius * 4, unit * 0.26 * (unit < 34)), Math.max(radius * 1.5, 2.5));
    if (unit < 34) return; // too small for slots, which the shift implies
    if (!green) bar(atX, atY, radius * 0.8, radius * 3.4);
    for (let slot = 0; slot < green; slot++) {
      const aside = (slot - (green - 1) / 2) * radius * 2.3;
      pen.beginPath();
      pen.arc(atX + dy * aside, atY + dx * aside, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  function draw(round, picked) {
    const [width, height] = [cell.x * (run.cols + 1.2), cell.y * (run.rows + 1.2)];
    pen.clearRect(0, 0, width, height);
    pen.drawImage(backdrop, 0, 0, width, height);
    pen.font = `600 ${font}px system-ui, sans-serif`;
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    const thin = Math.min(Math.max(font / 7, 1.2), 3);
    const seen = picked !== null && new Set(run.around(picked).flatMap((near) => [near, ...run.around(near)]));
    spots.forEach((spot, link) => {
      const queue = run.queue(round, link);
      const share = (queue - run.lowest) / Math.max(run.highest - run.lowest, 1);
      const down = run.down(round, link);
      pen.fillStyle = down ? "#333" : shades[Math.round(share * 64)];
      if (font < 11) {
        pen.fillRect(spot.x - chip.x / 2, spot.y - chip.y / 2, chip.x, chip.y);
      } else {
        pen.beginPath();
        pen.roundRect(spot.x - chip.x / 2, spot.y - chip.y / 2, chip.x, chip.y, font / 4);
        pen.fill();
      }
      pen.fillStyle = down || share > 0.8 ? "#fff" : INK;
      if (font >= 5.5) pen.fillText(queue, spot.x, spot.y + font * 0.05);
      if (round) drawSignal(round, link);
      if (critical.has(link)) outline(spot, CRITICAL, thin);
      if (run.lost(round, link)) outline(spot, RED, thin, true);
    });
    for (const link of seen || []) outline(spots[link], ACCENT, link === picked ? thin * 2.2 : thin);
  }

  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    const distances = spots.map(({ x, y }) => Math.hypot((x - offsetX) / cell.x, (y - offsetY) / cell.y));
    const nearest = distances.reduce((best, distance, link) => (distance < distances[best] ? link : best), 0);
    onPick(distances[nearest] < 0.5 ? nearest : null);
  });
  byId("ramp").style.background = `linear-gradient(90deg, ${shades})`;
  byId("low").textContent = run.lowest;
  byId("high").textContent = run.highest;
  return { layOut, draw };
}
