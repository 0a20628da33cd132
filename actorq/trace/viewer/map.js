// The map: its links' names, their neighbours, and the courses that Python laid out for them.

const ABSENT = -2;
const MOST_SUGGESTED = 4;

async function loadMap() {
  const { isTorus, corner } = data.map;
  const { names, labels } = await unpack(data.map.texts).json();
  const neighbours = new Int32Array(await unpack(data.map.neighbours).arrayBuffer());
  const numbers = new Float32Array(await unpack(data.map.courses).arrayBuffer());
  const links = names.length;
  // A link curves from `start` to `end`, pulled toward `control`, and `arrival` is its direction at
  // the end. Its queue is shown at `spot`, where it runs in the direction `way`. If it wraps, the
  // junction at which it waits, `head`, is somewhere other than its end.
  const courses = names.map((_, link) => {
    const read = (part, from = { x: 0, y: 0 }) => {
      const at = 2 * (part * links + link);
      return { x: from.x + numbers[at], y: from.y + numbers[at + 1] };
    };
    const start = read(0);
    const [control, end, head, spot] = [1, 2, 3, 4].map((part) => read(part, start));
    return { start, control, end, head, spot, way: read(5), arrival: read(6), wraps: head.x !== end.x || head.y !== end.y };
  });

  const actors = [...names.entries(), [COORDINATOR, "coordinator"]];
  const exact = new Map(actors.map(([actor, name]) => [name, actor]));
  const loose = new Map(actors.map(([actor, name]) => [name.toLowerCase(), actor]));
  const numbered = (text) => (/^\d+$/.test(text) && text < links ? Number(text) : null);
  const id = (text) => exact.get(text.trim()) ?? loose.get(text.trim().toLowerCase()) ?? numbered(text.trim());
  const around = (link) => PORTS.map((_, port) => neighbours[port * links + link]);
  const containing = (text) => names.filter((name) => name.toLowerCase().includes(text.trim().toLowerCase()));
  return {
    isTorus, corner, links, courses, labels, id, around,
    name: (actor) => (actor === COORDINATOR ? "coordinator" : names[actor]),
    neighbours: (link) => around(link).filter((near) => near !== ABSENT),
    isExit: (link) => neighbours[link] === ABSENT,
    // On a torus, the likeliest slip is a heading that the junction does not have.
    suggest(text) {
      const junction = isTorus && text.match(/^r\d+c\d+/i)?.[0];
      const found = junction ? [..."EWNS"].flatMap((heading) => containing(junction + heading)) : containing(text);
      return found.slice(0, MOST_SUGGESTED);
    },
    street(link) {
      const found = new Set([link]);
      for (const each of found) for (const near of around(each).slice(0, 2)) if (near !== ABSENT) found.add(near);
      return found;
    },
  };
}
