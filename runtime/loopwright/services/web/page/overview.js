// The first view: the mimic, every loop, the motors and the operator's entries.

import { button, confirmed, fill, filter, h, section, table } from "./dom.js";
import { command, link, onChange, read, set, watch } from "./link.js";
import { mimic } from "./mimic.js";
import { loopTrend } from "./trend.js";
import { bar, captionOf, entry, flag, priorityMark, signalOf, value } from "./widgets.js";

const FEW = 12;

/** Shows what is abnormal about a loop. Gives the element, and the function that redraws it. */
export function loopFlags(loop) {
  const element = h("span.flags");
  const modes = [`${loop.name}.mode`, `${loop.name}.actual_mode`];
  let shown = "[[],[]]";
  const draw = () => {
    const [mode, actual] = modes.map((name) => read(name).value);
    const status = link.trouble ? null : link.status;
    const alarms = status?.alarms.filter((one) => one.active && loop.alarms.includes(one.name) && one.state.endsWith("acknowledged"));
    const flags = [
      ...loop.interlocks.filter((name) => status?.interlocks[name]?.tripped).map((name) => [`${name} tripped`, "trip"]),
      ...[loop.pv, ...loop.tags].filter((tag) => status && Object.hasOwn(status.forces, tag)).map((tag) => [`${tag} forced`]),
      ...(mode && actual && mode !== actual ? [[`not in ${mode}`]] : []),
      ...(mode === "manual" && loop.usual_mode !== "manual" ? [["in manual"]] : []),
    ];
    if (shown === (shown = JSON.stringify([alarms ?? [], flags]))) return;
    const marks = (alarms ?? []).map((one) => h("span", priorityMark(one.priority), " ", one.name));
    fill(element, marks, flags.map((one) => flag(...one)));
  };
  watch(modes, draw);
  return [element, draw];
}

export const onAbnormal = (draw) =>
  onChange(() => [link.trouble, link.status?.alarms, link.status?.interlocks, Object.keys(link.status?.forces ?? {})], draw);

function loops(all) {
  const draws = [];
  const row = (loop) => {
    const [flags, draw] = loopFlags(loop);
    const [port, outRange] = [(key) => `${loop.name}.${key}`, loop.out_range];
    draws.push(draw);
    return h(
      "tr",
      { "data-words": `${loop.name} ${captionOf(loop)} ${loop.pv} ${loop.tags.join(" ")}`.toLowerCase() },
      h("th", { scope: "row" }, h("a", { href: `#loop/${loop.name}` }, loop.name), h("small", captionOf(loop))),
      h("td", value(port("actual_mode"))),
      h("td.number", value(port("pv"), { range: loop.range })),
      h("td.number", value(port("sp"), { range: loop.range })),
      h("td.unit", loop.unit),
      h("td.wide-only", bar(port("pv"), loop.range, port("sp"))),
      h("td.number", value(port("out"), { range: outRange })),
      h("td.unit", loop.out_unit),
      h("td.wide-only", bar(port("out"), outRange)),
      h("td", flags),
    );
  };
  const body = h("tbody", all.map(row));
  onAbnormal(() => draws.forEach((draw) => draw()));
  const element = table(["Loop", "Mode", "#PV", "#SP", "", "", "#Output", "", "", "Attention"], body);
  element.classList.add("loops");
  return section("Loops", all.length > FEW && filter("Find a loop", body), element);
}

function motor({ name, ...words }) {
  const [flags, reset] = [h("span.flags"), button("Reset", () => command({ do: "reset", name }), `Reset ${name}`)];
  const faults = ["failed_to_start", "unexpected_stop", "failed_to_stop"];
  watch([`${name}.held`, `${name}.state`, ...faults.map((key) => `${name}.${key}`)], () => {
    const standing = faults.filter((key) => read(`${name}.${key}`).value).map((key) => flag(key.replaceAll("_", " "), "trip"));
    fill(flags, standing, read(`${name}.held`).value && flag("held until a start"));
    reset.hidden = read(`${name}.state`).value !== "fault";
  });
  const start = async () => (await confirmed(`Start ${name}?`, "Start")) && set(`${name}.start`, true);
  return h(
    "tr",
    h("th", { scope: "row" }, name, h("small", captionOf(words))),
    h("td", value(`${name}.state`)),
    h("td.actions", button("Start", start, `Start ${name}`), button("Stop", () => set(`${name}.stop`, true), `Stop ${name}`), reset),
    h("td", flags),
  );
}

function operatorEntry({ name, shows, sets, ...words }) {
  const { kind, unit, range } = signalOf(shows);
  const turn = (to) => async () => (await confirmed(`Turn ${name} ${to}?`, `Turn ${to}`)) && set(sets, to === "on");
  const control =
    kind === "switch"
      ? ["on", "off"].map((to) => button(`Turn ${to}`, turn(to), `Turn ${name} ${to}`))
      : entry(`New value of ${name}`, (typed) => set(sets, typed), range?.join(" to "));
  return h("tr", h("th", { scope: "row" }, name, h("small", captionOf(words))), h("td.number", value(shows)), h("td.unit", unit), h("td.actions", control));
}

export function overview() {
  const { plant } = link;
  const first = plant.loops.length > 0 && plant.loops.length <= FEW && plant.loops[0];
  return [
    h("h1.unseen", "Overview"),
    h(plant.mimic && first ? "div.columns.pictures" : "div", plant.mimic && section(plant.description || "Plant", mimic(plant.mimic)), first && section(first.name, loopTrend(first, 210))),
    plant.loops.length > 0 && loops(plant.loops),
    h(
      "div.columns",
      plant.motors.length > 0 && section("Motors", table(["Motor", "State", "", ""], plant.motors.map(motor))),
      plant.entries.length > 0 && section("Entries", table(["Entry", "#Value", "", ""], plant.entries.map(operatorEntry))),
    ),
    !(plant.mimic || plant.loops.length || plant.motors.length || plant.entries.length) &&
      h("p", "This plant has no loop, motor or entry. Its signals are under Trends."),
  ];
}
