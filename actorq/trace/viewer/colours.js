// Colours for a value on each link: a ramp for numbers, and a hue apiece for anything else.

const RAMP = [[255, 250, 224], [254, 217, 132], [247, 150, 70], [205, 60, 48], [112, 14, 44]];
const NO_VALUE = "#e2e6ea";
const MOST_SWATCHES = 6;

function shade(share) {
  const at = Math.min(Math.floor(share * (RAMP.length - 1)), RAMP.length - 2);
  const part = share * (RAMP.length - 1) - at;
  return `rgb(${RAMP[at].map((low, n) => Math.round(low + (RAMP[at + 1][n] - low) * part))})`;
}
// Squared, so that the few longest queues stand out from the many middling ones.
const SHADES = Array.from({ length: 65 }, (_, n) => shade((n / 64) ** 2));

// A label keeps its hue from round to round.
const hues = new Map();
function hueOf(label) {
  if (!hues.has(label)) hues.set(label, `hsl(${(205 + hues.size * 137.5) % 360} 65% 74%)`);
  return hues.get(label);
}

const brief = (value) => (typeof value === "number" && !Number.isInteger(value) ? +value.toPrecision(3) : value);

// With no `range`, the ramp spans these values.
function colouring(values, range) {
  const present = values.filter((value) => value !== null);
  // Labels are cut short, and numbers never.
  const width = (value) => Math.min(String(brief(value)).length, typeof value === "number" ? Infinity : 5);
  const digits = (range ?? present).reduce((most, value) => Math.max(most, width(value)), 2);
  const common = {
    digits,
    text(link) {
      const whole = String(brief(values[link]) ?? "");
      return whole.length > digits ? `${whole.slice(0, digits - 1)}…` : whole;
    },
  };
  if (present.length && present.every((value) => typeof value === "number")) {
    const [low, high] = range ?? [present.reduce((a, b) => Math.min(a, b)), present.reduce((a, b) => Math.max(a, b))];
    const share = (link) => (values[link] - low) / (high - low || 1);
    const ramp = html("i", { class: "ramp", style: `background: linear-gradient(90deg, ${SHADES})` });
    return {
      ...common,
      fill: (link) => (values[link] === null ? NO_VALUE : SHADES[Math.round(share(link) * 64)]),
      isDark: (link) => values[link] !== null && share(link) > 0.8,
      key: [String(brief(low)), ramp, String(brief(high))],
    };
  }
  const labels = [...new Set(present)].sort();
  const swatch = (label) => [html("i", { class: "swatch", style: `background: ${hueOf(label)}` }), String(label)];
  const more = labels.length > MOST_SWATCHES ? ` and ${labels.length - MOST_SWATCHES} more` : "";
  return {
    ...common,
    fill: (link) => (values[link] === null ? NO_VALUE : hueOf(values[link])),
    isDark: () => false,
    key: labels.length ? [...labels.slice(0, MOST_SWATCHES).flatMap(swatch), more] : ["no values in this round"],
  };
}
