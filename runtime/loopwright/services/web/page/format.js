// Numbers and times, to and from text.

/** The decimals come from the range where there is one, so that a column of digits stands still. */
function numberText(value, range, digits) {
  const size = Math.abs(value);
  const span = range?.every(Number.isFinite) ? Math.abs(range[1] - range[0]) : 0;
  if (digits == null && (size >= 1e9 || (size > 0 && size < 1e-4 && !span))) return value.toExponential(3);
  const scale = span ? Math.max(span, size) : size || 1;
  const decimals = digits ?? Math.min(Math.max(3 - Math.floor(Math.log10(scale * 0.999)), 0), 9);
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
}

export function valueText(value, range, digits) {
  if (typeof value === "boolean") return value ? "on" : "off";
  return typeof value === "number" ? numberText(value, range, digits) : value;
}

export const titled = (word) => word[0].toUpperCase() + word.slice(1);

export const plainText = (value) => (value == null ? "" : typeof value === "string" ? value : JSON.stringify(value));

/** As a plant file would take it. What is no number, switch or list stays text, for the plant to judge. */
export function typed(text) {
  const words = text.trim();
  if (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(words)) return Number.isFinite(+words) ? +words : words;
  if (words === "on" || words === "off") return words === "on";
  try {
    return JSON.parse(words) ?? words;
  } catch {
    return words;
  }
}

export function minutesAsSeconds(text) {
  const minutes = typed(text);
  return typeof minutes === "number" ? minutes * 60 : text;
}

const two = (number) => String(Math.floor(number)).padStart(2, "0");

export const elapsedText = (seconds) => `${Math.floor(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;

export function clockText(wall) {
  const at = new Date(wall * 1000);
  const day = `${at.getFullYear()}-${two(at.getMonth() + 1)}-${two(at.getDate())}`;
  return `${day} ${two(at.getHours())}:${two(at.getMinutes())}:${two(at.getSeconds())}`;
}

export function durationText(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1], ["ms", 0.001]];
  const [unit, size] = units.find(([, size]) => seconds >= size) ?? ["s", 1];
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}
