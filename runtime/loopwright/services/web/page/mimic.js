// The mimic diagram. It is built inside a shadow root, so that its styles cannot reach the page.

import { h, setText } from "./dom.js";
import { UNCERTAIN, WAITING, read, watch } from "./link.js";
import { readingText, share, signalOf } from "./widgets.js";

const STYLE = `
  :host { position: static !important; }
  svg { display: block; width: 100%; height: auto; max-height: 62vh; font-family: inherit; }
  text[data-text], tspan[data-text] { font-variant-numeric: tabular-nums; }
  [data-on].is-off:not(.is-unknown) { fill: #8d9398 !important; stroke-dasharray: 3 3 !important; }
  [data-on].is-on:not(.is-unknown) { fill: #fafafa !important; }
  [data-alarm]:is(.is-off, .is-waiting) { display: none !important; }
  :is(.is-unknown, .is-unknown *):is(text, tspan, textPath) { fill: #8e1c92 !important; stroke: none !important; font-weight: 700 !important; }
  :is(.is-uncertain, .is-uncertain *):not(g, text, tspan, textPath) { stroke: #8e1c92 !important; stroke-width: 2.5 !important; }
  :is(.is-unknown, .is-unknown *):not(g, text, tspan, textPath) {
    fill: #f1d9f2 !important; stroke: #8e1c92 !important; stroke-width: 2.5 !important; stroke-dasharray: 8 4 !important;
  }
  [data-loop] { cursor: pointer; }
  [data-loop]:focus-visible { outline: 3px solid #1a56b0; }`;

function bind(element, attributes) {
  const { "data-text": text, "data-level": level, "data-loop": loop } = attributes;
  const state = attributes["data-on"] ?? attributes["data-alarm"];
  const known = (name) => read(name).value != null;
  const bound = [text, level, state].filter(Boolean);
  watch(bound, () => {
    if (!bound.length) return;
    element.classList.toggle("is-unknown", !bound.every(known));
    element.classList.toggle("is-uncertain", bound.some((name) => read(name).quality === UNCERTAIN));
    element.classList.toggle("is-waiting", bound.some((name) => read(name).quality === WAITING));
  });
  if (text) {
    const digits = /^\d$/.test(attributes["data-digits"]) ? Number(attributes["data-digits"]) : null;
    watch([text], () => setText(element, readingText(text, { digits, unit: signalOf(text).unit }).text));
  }
  if (level) {
    const range = attributes["data-range"]?.trim().split(/\s+/).map(Number) ?? signalOf(level).range;
    watch([level], () => {
      element.style.clipPath = known(level) && range ? `inset(${100 - share(read(level).value, range)}% 0 0 0) fill-box` : "";
    });
  }
  if (state) {
    watch([state], () => {
      element.classList.toggle("is-on", known(state) && Boolean(read(state).value));
      element.classList.toggle("is-off", known(state) && !read(state).value);
    });
  }
  if (loop) {
    const open = () => (location.hash = `loop/${loop}`);
    Object.entries({ tabindex: 0, role: "link", "aria-label": `Loop ${loop}` }).forEach((pair) => element.setAttribute(...pair));
    element.addEventListener("click", open);
    element.addEventListener("keydown", ({ key }) => key === "Enter" && open());
  }
}

function drawn(node) {
  if (typeof node === "string") return node;
  const element = document.createElementNS("http://www.w3.org/2000/svg", node.tag);
  for (const pair of Object.entries(node.attributes)) element.setAttribute(...pair);
  element.append(...node.children.map(drawn));
  bind(element, node.attributes);
  return element;
}

export function mimic(tree) {
  const [host, picture] = [h("div"), drawn(tree)];
  const [width, height] = ["width", "height"].map((key) => picture[key].baseVal.valueInSpecifiedUnits);
  if (!picture.hasAttribute("viewBox")) picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
  host.attachShadow({ mode: "open" }).append(picture, h("style", STYLE));
  return h("div.mimic", host);
}
