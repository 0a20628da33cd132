// Colours for a value on each link: a ramp for numbers, and a hue apiece for anything else.

const RAMP = [[255, 250, 224], [254, 217, 132], [247, 150, 70], [205, 60, 48], [112, 14, 44]];
const NO_VALUE = "#e2e6ea";
const MOST_SWATCHES = 10;
const MOST_DIGITS = 14; // on a link, however far the board is zoomed

function shade(share) {
  const at = Math.min(Math.floor(share * (RAMP.length - 1)), RAMP.length - 2);
  const part = share * (RAMP.length - 1) - at;
  return `rgb(${RAMP[at].map((low, n) => Math.round(low + (RAMP[at + 1][n] - low) * part))})`;
}
// Squared, so that the few longest queues stand out from the many middling ones.
const SHADES = Array.from({ length: 65 }, (_, n) => shade((n / 64) ** 2));

// A label keeps its hue from round to round.
const hues = new Map([["None", NO_VALUE]]);
function hueOf(label) {
  if (!hues.has(label)) hues.set(label, `hsl(${(67.5 + hues.size * 137.5) % 360} 65% 74%)`);
  return hues.get(label);
}

const isNumber = (value) => typeof value === "number";
const rangeOf = (numbers) => [numbers.reduce((a, b) => Math.min(a, b), Infinity), numbers.reduce((a, b) => Math.max(a, b), -Infinity)];

// A value in so many characters. An ellipsis marks any cut, and no number loses its size.
function fitted(value, digits) {
  const whole = isNumber(value) ? String(value) : value.replace(/^'(.+)'$/, "$1");
  if (whole.length <= digits) return whole;
  if (!isNumber(value)) return shortened(whole, digits - (digits % 2));
  const [, size, decimals = "", exponent = ""] = whole.match(/^(-?\d+)(\.\d+)?(e.*)?$/);
  const kept = decimals.slice(0, Math.max(digits - size.length - exponent.length - 1, 0)).replace(/\.$/, "");
  return `${size}${kept}${kept === decimals ? "" : "…"}${exponent}`;
}

// A value is a number, a label, or null. Numbers share a ramp, which spans those of `among`: all
// the values that the links take in the meantime, so that colours and sizes hold still.
function colouring(values, among = values) {
  const present = [...new Set(among)].filter((value) => value !== null);
  const [low, high] = rangeOf(present.filter(isNumber));
  const share = (link) => (values[link] - low) / (high - low || 1);
  const widest = (digits) => present.reduce((most, value) => Math.max(most, fitted(value, digits).length), 2);

  const ramp = html("i", { class: "ramp", style: `background: linear-gradient(90deg, ${SHADES})` });
  const labels = present.filter((value) => !isNumber(value)).sort();
  const swatch = (label) => html("span", {}, html("i", { class: "swatch", style: `background: ${hueOf(label)}` }), label);
  const key = [
    ...(low <= high ? [String(low), ramp, String(high)] : []),
    ...labels.slice(0, MOST_SWATCHES).map(swatch),
    ...(labels.length > MOST_SWATCHES ? [` and ${labels.length - MOST_SWATCHES} more`] : []),
  ];
  return {
    fewestDigits: widest(4),
    mostDigits: widest(MOST_DIGITS),
    text: (link, digits) => (values[link] === null ? "" : fitted(values[link], digits)),
    fill: (link) => (isNumber(values[link]) ? SHADES[Math.round(share(link) * 64)] : hueOf(values[link] ?? "None")),
    isDark: (link) => isNumber(values[link]) && share(link) > 0.8,
    key: key.length ? key : ["no values"],
  };
}
