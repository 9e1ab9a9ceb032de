// One loop: its values, modes, limits, tuning and trend.

import { button, fill, h, keyed, section, setText, table } from "./dom.js";
import { plainText } from "./format.js";
import { command, get, link, onChange, read, set, singly, watch } from "./link.js";
import { loopFlags, onAbnormal } from "./overview.js";
import { loopTrend } from "./trend.js";
import { bar, captionOf, entry, signalOf, trendLink, value } from "./widgets.js";

const ASK_EVERY_S = 2;
const MOST_REASONS = 3;

function limitsText([low, high]) {
  if (low == null) return high == null ? "no limits" : `at most ${high}`;
  return high == null ? `at least ${low}` : `${low} to ${high}`;
}

function modes(loop) {
  const name = `${loop.name}.mode`;
  const words = ["manual", "auto", ...(loop.wired_sp ? ["cascade"] : [])];
  const buttons = words.map((word) => button(word, () => set(name, word)));
  watch([name], () => buttons.forEach((one, index) => one.setAttribute("aria-pressed", read(name).value === words[index])));
  return h("span.group", { role: "group", "aria-label": "Target mode" }, buttons);
}

const stale = () => h("span.value.stale.if-unknown", "STALE");

function parameterRow(loop, { key, value: given, filed, meaning }) {
  const edited = JSON.stringify(given) !== JSON.stringify(filed);
  return h(
    "tr",
    h("th", { scope: "row" }, key),
    h("td", h("span.known", plainText(given) || h("small", "default"), edited && h("small", `the file has ${plainText(filed) || "none"}`)), stale()),
    h("td", entry(`New ${key}`, (typed) => set(`${loop.name}.${key}`, typed))),
    h("td.words", meaning),
  );
}

export function faceplate(name) {
  const loop = link.plant.loops.find((one) => one.name === name);
  if (!loop) return h("p", `There is no loop ${name}.`);
  const port = (key) => `${name}.${key}`;
  const [flags, drawFlags] = loopFlags(loop);
  onAbnormal(drawFlags);
  const outRange = loop.out_range;
  const limits = { sp: h("small"), out: h("small") };
  const [tuned, others] = [h("tbody"), h("tbody")];
  const shows = [tuned, others].map((body) => keyed(body, (one) => one.key, (one) => parameterRow(loop, one)));
  const trust = (known) => {
    for (const body of [tuned, others]) body.classList.toggle("unknown", !known);
    if (!known) for (const key in limits) setText(limits[key], "limits not known");
  };
  const reasons = h("td.words", { colspan: 3 });
  const explain = singly(async (left) => {
    const found = !link.trouble && (await get("api/why", { name }, left, 2000 * ASK_EVERY_S).catch(() => null));
    fill(reasons, found ? found.reasons.slice(0, MOST_REASONS).map(({ text }) => h("div", text)) : "not known");
  });
  const refresh = singly(async (left) => {
    const found = await get("api/parameters", { block: name }, left, 2000 * ASK_EVERY_S).catch(() => null);
    if (!found || link.trouble) return trust(false);
    for (const key in limits) setText(limits[key], limitsText(found.limits[key]));
    shows.forEach((show, index) => show(found.parameters.filter((one) => (one.value == null) === Boolean(index))));
    trust(true);
  });
  // By the clock too, because on a full disk a change is applied and the journal does not grow.
  onChange(
    () => [link.journal, link.trouble, Math.floor(link.wall / ASK_EVERY_S)],
    () => {
      explain();
      return link.trouble ? trust(false) : refresh();
    },
  );

  const ramping = h("small");
  watch([port("sp"), port("working_sp")], () => {
    const [sp, working] = [read(port("sp")).value, read(port("working_sp")).value];
    fill(ramping, sp != null && working != null && sp !== working && `working at ${Number(working.toPrecision(5))}`);
  });
  const line = (title, notes, shown, unit, control) => h("tr", h("th", { scope: "row" }, title, notes), h("td.number.large", shown), h("td.unit", unit), h("td", control));
  const plate = h(
    "table.plate",
    line("PV", h("small", trendLink(loop.pv)), value(port("pv"), { range: loop.range }), loop.unit, bar(port("pv"), loop.range, port("sp"))),
    line("SP", [limits.sp, ramping], value(port("sp"), { range: loop.range }), loop.unit, entry("New set point", (typed) => set(port("sp"), typed))),
    line("Output", limits.out, value(port("out"), { range: outRange }), loop.out_unit, entry("New output", (typed) => set(port("out"), typed))),
    h("tr", h("th", { scope: "row" }, "Target mode", loop.wired_sp && h("small", `cascade from ${loop.wired_sp}`)), h("td", { colspan: 3 }, modes(loop))),
    h("tr", h("th", { scope: "row" }, "Actual mode"), h("td", { colspan: 3 }, value(port("actual_mode")), " ", flags)),
    h("tr", h("th", { scope: "row" }, "Why"), reasons),
  );
  const extra = (signal) => h("tr", h("th", { scope: "row" }, trendLink(signal)), h("td.number", value(signal)), h("td.words", signalOf(signal).meaning));
  const reset = loop.extras.includes(port("fallback")) && button("Reset its fall-back", () => command({ do: "reset", name }));
  const headings = ["Parameter", "In force", "", ""];
  return [
    h("h1", name, " ", h("small", [captionOf(loop), loop.type].filter(Boolean).join(" · "))),
    h("div.columns.faceplate", h("section", plate), h("section", loopTrend(loop))),
    h(
      "div.columns",
      section("Tuning", table(headings, tuned), h("details", h("summary", "Parameters at their defaults"), table(headings, others))),
      loop.extras.length > 0 && section("Estimates and state", table(["Signal", "#Value", ""], loop.extras.map(extra)), reset),
    ),
  ];
}
