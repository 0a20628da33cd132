// Which part of the map is in sight. A place is in the layout's units, across and down.

const GUTTER = { x: 28, y: 16 }; // for the labels of rows and columns
const MARGIN = 1.05; // for the links that wrap
const LARGEST_CELL = 210;

function makeCamera(run, canvas, { onMove, onClick }) {
  const whole = { x: run.corner.x + 2 * MARGIN, y: run.corner.y + 2 * MARGIN };
  const middle = { x: run.corner.x / 2, y: run.corner.y / 2 };
  const sides = [run.corner.x + 1, run.corner.y + 1];
  const [centre, cell, size, origin] = [{ ...middle }, {}, {}, {}];
  let zoom = 1;

  function settle() {
    Object.assign(size, { x: canvas.clientWidth, y: canvas.clientHeight });
    const room = { x: Math.max(size.x - GUTTER.x, 1), y: Math.max(size.y - GUTTER.y, 1) };
    const fit = { x: room.x / whole.x, y: room.y / whole.y };
    const least = Math.min(fit.x, fit.y, LARGEST_CELL);
    const isThin = least < 60 && Math.max(...sides) > 2 * Math.min(...sides);
    const stretch = !run.isTorus ? 1 : isThin ? 3 : 1.2; // only a torus has no angles to spoil
    zoom = clamp(zoom, 1, LARGEST_CELL / least);
    for (const axis of ["x", "y"]) {
      cell[axis] = Math.min(fit[axis], least * stretch) * zoom;
      const slack = Math.max(whole[axis] - room[axis] / cell[axis], 0) / 2;
      centre[axis] = clamp(centre[axis], middle[axis] - slack, middle[axis] + slack);
      origin[axis] = GUTTER[axis] + room[axis] / 2 - centre[axis] * cell[axis];
    }
  }

  const toScreen = ({ x, y }) => ({ x: origin.x + x * cell.x, y: origin.y + y * cell.y });
  const toPlace = ({ x, y }) => ({ x: (x - origin.x) / cell.x, y: (y - origin.y) / cell.y });
  const sees = ({ x, y }) => x > GUTTER.x && x < size.x && y > GUTTER.y && y < size.y;

  // Keeps `place` under the same point of the screen, or brings it to `point`.
  function zoomBy(factor, place = { ...centre }, point = toScreen(place)) {
    zoom *= factor;
    settle();
    const drifted = toPlace(point);
    centre.x += place.x - drifted.x;
    centre.y += place.y - drifted.y;
    settle();
    onMove();
  }

  // Brings a place to the middle, with cells of at least `least` pixels.
  function visit(place, least = 0) {
    const target = { x: (size.x + GUTTER.x) / 2, y: (size.y + GUTTER.y) / 2 };
    zoomBy(Math.max(least / Math.min(cell.x, cell.y), 1), place, target);
  }

  const pointers = new Map();
  let travel = 0;
  const pointOf = (event) => ({ x: event.offsetX, y: event.offsetY });
  const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    travel = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, pointOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), pointOf(event)];
    if (!from) return;
    const other = [...pointers.values()].find((point) => point !== from);
    pointers.set(event.pointerId, to);
    travel += apart(from, to);
    if (!other) return zoomBy(1, toPlace(from), to);
    const between = (point) => ({ x: (point.x + other.x) / 2, y: (point.y + other.y) / 2 });
    zoomBy(Math.max(apart(to, other), 1) / Math.max(apart(from, other), 1), toPlace(between(from)), between(to));
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travel < 6) onClick(toPlace(pointOf(event)));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("wheel", (event) => {
    if (zoom === 1 && event.deltaY > 0) return; // so that a page around this one still scrolls
    event.preventDefault();
    zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), toPlace(pointOf(event)));
  }, { passive: false });
  new ResizeObserver(() => (settle(), onMove())).observe(canvas);

  settle();
  return { cell, size, toScreen, toPlace, sees, zoomBy, visit };
}
