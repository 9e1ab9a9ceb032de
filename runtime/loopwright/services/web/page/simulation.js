// A simulation's banner and its controls, and the view of its loads and faults.

import { button, confirmed, fill, h, keyed, section, setText, table } from "./dom.js";
import { elapsedText, plainText, typed } from "./format.js";
import { command, everyTick, link, onChange } from "./link.js";
import { entry, flag, signalOf, staleMark, value } from "./widgets.js";

/** For each fault that takes a value, an example. The others are only on or off. */
const EXAMPLES = { noise: "0.5", offset: "2", drift: "1/h", stiction: "2", lost_steps: "0.1", alarm: "1", slow: "2s", exception: "4" };
EXAMPLES.spikes = '{"size": 10, "every": "1min"}';

const simulate = (keys) => command({ do: "simulate", ...keys });

/** Gives the function that redraws it. */
export function banner(element) {
  const [words, clock] = [h("strong"), h("span.clock")];
  const pause = button("Pause", () => simulate({ pause: !link.status.simulation.paused }));
  const speed = entry("New speed", (typed) => simulate({ speed: typed }), "speed");
  const again = async () => (await confirmed("Start the simulation again from the file? Every change is lost.", "Start again")) && simulate({ reset: true });
  const controls = h("span.tools", pause, speed, button("Start again", again));
  fill(element, words, clock, controls);
  return () => {
    const simulation = link.status?.simulation;
    element.hidden = !(simulation || link.plant?.simulated);
    if (!simulation) return;
    setText(words, simulation.whole ? "SIMULATION: this is not the plant" : `PART SIMULATED: ${link.status.title.split(": ")[1]}`);
    setText(clock, `${elapsedText(link.time)} ${simulation.paused ? "PAUSED" : `at speed ${simulation.speed}`}`);
    setText(pause, simulation.paused ? "Resume" : "Pause");
    controls.hidden = !simulation.whole;
  };
}

function loadRow({ name, meaning, filed }) {
  let shown = h("span");
  const given = () => link.status?.simulation?.parameters[name] ?? filed;
  if (filed === undefined) shown = value(name);
  else onChange(() => [given(), link.trouble], () => fill(shown, link.trouble ? staleMark() : plainText(given())));
  const control = entry(`New ${name}`, (typed) => simulate({ set: { [name]: typed } }), signalOf(name).kind === "switch" ? "on or off" : "");
  return h("tr", h("th", { scope: "row" }, name), h("td.number", shown), h("td.unit", signalOf(name).unit), h("td", control), h("td.words", meaning));
}

function faults(possible) {
  const [target, kind] = ["Tag or device", "Fault"].map((label) => h("select", { "aria-label": label }));
  const amount = h("input", { "aria-label": "Size of the fault", required: true });
  const chooseKind = () => {
    amount.hidden = amount.disabled = !(kind.value in EXAMPLES);
    amount.value = EXAMPLES[kind.value] ?? "";
  };
  const chooseTarget = () => {
    fill(kind, possible[target.value].map((key) => h("option", key)));
    chooseKind();
  };
  fill(target, Object.keys(possible).map((name) => h("option", name)));
  target.addEventListener("change", chooseTarget);
  kind.addEventListener("change", chooseKind);
  chooseTarget();
  const onsubmit = (event) => {
    event.preventDefault();
    simulate({ fault: { [target.value]: { [kind.value]: amount.disabled || typed(amount.value) } } });
  };
  const body = h("tbody");
  const show = keyed(body, ([name]) => name, ([name, keys]) => {
    const words = Object.entries(keys).map(([key, one]) => flag(one === true ? key : `${key} ${plainText(one)}`));
    return h("tr", h("th", { scope: "row" }, name), h("td", words), h("td.actions", button("Mend", () => simulate({ fault: { [name]: {} } }), `Mend ${name}`)));
  });
  everyTick(() => show(Object.entries(link.status?.simulation?.faults ?? {})));
  const form = h("form.tools", { onsubmit }, target, kind, amount, h("button", "Inject"));
  return section("Faults", form, h("p.note", "A new fault replaces the last one of that tag or device."), h("table.of-status", body));
}

export function simulation() {
  const { loads, faults: possible, simulated } = link.plant;
  if (!simulated) return h("p", "This is the real plant.");
  const listed = loads.length ? table(["Input or parameter", "#Value", "", "", ""], loads.map(loadRow)) : h("p", "The models have no free input.");
  return [h("h1", "Simulated plant"), Object.keys(possible).length > 0 && faults(possible), section("Loads", listed)];
}
