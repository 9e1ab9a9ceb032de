// How well the scans and the devices are doing, and what is forced.

import { button, confirmed, h, keyed, section, table } from "./dom.js";
import { durationText, minutesAsSeconds, plainText, typed } from "./format.js";
import { command, everyTick, link, read, watch } from "./link.js";
import { flag, signalOf, staleMark } from "./widgets.js";

const number = (content) => h("td.number", content);
const milliseconds = (times) => number(times ? [times.p50, times.p99, times.max].map((one) => (one / 1000).toFixed(2)).join(" / ") : "");

function taskRow({ name, period, scans, missed, late_us, solve_us }) {
  const load = (time) => `${(time / 1e4 / period).toFixed(1)}`;
  const cells = [number(scans), number(missed ? flag(String(missed)) : "0"), milliseconds(late_us), milliseconds(solve_us)];
  return h("tr", h("th", { scope: "row" }, name), number(durationText(period)), cells, number(`${load(solve_us.p50)} / ${load(solve_us.p99)}`));
}

function deviceRow({ name, type, online, round_trip_us, ...counts }) {
  const state = online == null ? staleMark() : online ? "answering" : flag("DOWN", "trip");
  const cells = ["requests", "timeouts", "bad_replies", "exceptions", "reconnects"].map((key) => number(counts[key]));
  return h("tr", h("th", { scope: "row" }, name, h("small", type)), h("td", state), cells, milliseconds(round_trip_us));
}

function forceRow([tag, { value, left }]) {
  const release = button("Release", () => command({ do: "force", tag, value: null }), `Release ${tag}`);
  return h("tr", h("th", { scope: "row" }, tag), number(flag(plainText(value))), h("td", left == null ? "until released" : `up to ${left / 60} min`), h("td.actions", release));
}

function forceForm() {
  const tags = Object.keys(link.plant.signals).filter((name) => signalOf(name).forcible);
  const choice = h("select", { "aria-label": "Tag to force" }, tags.map((name) => h("option", name)));
  const force = async () => {
    const tag = choice.value;
    const given = await confirmed(`Force ${tag}? It will no longer follow the plant or its block.`, "Force", { Value: "", Minutes: "10" });
    if (given) command({ do: "force", tag, value: typed(given[0]), seconds: minutesAsSeconds(given[1]) });
  };
  return tags.length > 0 && h("div.tools", choice, button("Force…", force));
}

export function diagnostics() {
  const { plant } = link;
  const [tasks, devices, forces] = [h("tbody"), h("tbody"), h("tbody")];
  const shows = [keyed(tasks, (one) => one.name, taskRow), keyed(devices, (one) => one.name, deviceRow), keyed(forces, ([tag]) => tag, forceRow)];
  const [none, forced] = [h("p", "Nothing is forced."), table(["Tag", "#Value", "For", ""], forces)];
  watch(plant.devices.map(({ name }) => `${name}.online`), () => {});
  everyTick(() => {
    const { status } = link;
    if (!status) return;
    const speed = status.simulation?.speed ?? 1;
    shows[0](Object.entries(status.tasks).map(([name, one]) => ({ name, period: plant.tasks[name] / speed, ...one })));
    shows[1](plant.devices.map(({ name, type }) => ({ ...status.devices[name], name, type, online: read(`${name}.online`).value })));
    // In whole minutes, or the row would be built afresh under the finger that is about to release it.
    shows[2](Object.entries(status.forces).map(([tag, one]) => [tag, { ...one, left: one.left && Math.ceil(one.left / 60) * 60 }]));
    forced.hidden = !forces.children.length;
    none.hidden = !forced.hidden || Boolean(link.trouble);
  });
  const spread = "ms, median / 99 % / most";
  return [
    h("h1", "Diagnostics"),
    h(
      "div.of-status",
      section("Tasks", table(["Task", "#Period", "#Scans", "#Missed", `#Late, ${spread}`, `#Solving, ${spread}`, "#Load %, median / 99 %"], tasks)),
      section("Devices", table(["Device", "State", "#Requests", "#Timeouts", "#Bad replies", "#Exceptions", "#Reconnects", `#Round trip, ${spread}`], devices)),
      section("Forces", none, forced, forceForm()),
    ),
  ];
}
