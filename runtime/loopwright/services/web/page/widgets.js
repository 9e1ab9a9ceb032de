// What several views show: a live value, a bar, a box to enter a value in, and the marks of the abnormal.

import { h, setText } from "./dom.js";
import { typed, valueText } from "./format.js";
import { BAD, GOOD, STALE, UNCERTAIN, WAITING, link, read, watch } from "./link.js";

const CLASSES = { [GOOD]: "", [UNCERTAIN]: "uncertain", [BAD]: "bad", [STALE]: "stale", [WAITING]: "waiting" };
const WORDS = { [BAD]: "BAD", [STALE]: "STALE", [WAITING]: "…" };
export const PRIORITIES = ["critical", "high", "medium", "low"];

export const signalOf = (name) => (Object.hasOwn(link.plant.signals, name) ? link.plant.signals[name] : {});

/** A value that cannot be trusted is a word, and never its last number. */
export function readingText(name, { range = signalOf(name).range, digits, unit = "" } = {}) {
  const { value, quality } = read(name);
  const number = () => `${valueText(value, range, digits)}${unit && ` ${unit}`}${quality === UNCERTAIN ? " ?" : ""}`;
  return { text: WORDS[quality] ?? number(), look: CLASSES[quality] };
}

export function value(name, options) {
  const element = h("span", { "data-signal": name });
  watch([name], () => {
    const { text, look } = readingText(name, options);
    setText(element, text);
    element.className = `value ${look}`;
  });
  return element;
}

export const share = (number, [low, high]) => Math.min(Math.max((number - low) / (high - low), 0), 1) * 100;

/** `name` fills it, and `marker` is a line across it. Without a range there is nothing to draw. */
export function bar(name, range, marker) {
  if (!range?.every(Number.isFinite)) return null;
  const [level, mark] = [h("span.level"), h("span.mark")];
  const element = h("span.gauge", { "aria-hidden": "true" }, level, marker && mark);
  watch([name, ...(marker ? [marker] : [])], () => {
    const [now, aim] = [read(name).value, marker && read(marker).value];
    element.classList.toggle("unknown", now == null);
    level.style.width = `${now == null ? 0 : share(now, range)}%`;
    mark.hidden = aim == null;
    mark.style.left = `${share(aim ?? 0, range)}%`;
  });
  return element;
}

/** Nothing is sent until Enter or the button, and live values never overwrite what is being typed. */
export function entry(label, send, hint = "") {
  const input = h("input", { "aria-label": label, placeholder: hint, required: true, autocomplete: "off" });
  const onsubmit = async (event) => {
    event.preventDefault();
    // Emptied at once, so that it cannot be sent twice, and the answer cannot cut the next value in two.
    const text = input.value;
    input.value = "";
    if ((await send(typed(text))) || input.value) return;
    input.value = text;
    if (document.activeElement === input) input.select();
  };
  input.addEventListener("keydown", ({ key }) => key === "Escape" && (input.value = ""));
  return h("form.entry", { onsubmit }, input, h("button", "Set"));
}

/** Each priority has its own shape and number as well as its colour. */
export const priorityMark = (priority) =>
  h(`span.priority.${priority}`, { title: `${priority} priority`, role: "img", "aria-label": `${priority} priority` }, PRIORITIES.indexOf(priority) + 1);

export const flag = (words, kind = "notice") => h(`span.flag.${kind}`, words);

export const staleMark = () => h("span.value.stale", WORDS[STALE]);

export const trendLink = (name) => h("a", { href: `#trends/${name}` }, name);

export const captionOf = (entry) => [entry.label, entry.description].filter(Boolean).join(", ");
