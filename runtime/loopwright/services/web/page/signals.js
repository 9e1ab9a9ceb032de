// Trends of any signals. The choice is in the address, so that it can be kept as a bookmark.

import { button, h, section, table } from "./dom.js";
import { link } from "./link.js";
import { trend } from "./trend.js";
import { signalOf, value } from "./widgets.js";

const MOST = 12;
const LISTED = 200;

export function trends(chosen = "") {
  const all = Object.keys(link.plant.signals).filter((name) => signalOf(name).kind !== "choice");
  const names = [...new Set(chosen.split(","))].filter((name) => all.includes(name)).slice(0, MOST);
  const choose = (next) => (location.hash = `trends/${next.join(",")}`);
  const byUnit = Map.groupBy(names, (name) => (signalOf(name).kind === "switch" ? "on = 1" : signalOf(name).unit));
  const height = Math.max(420 / byUnit.size, 160);
  const groups = [...byUnit].map(([unit, names]) => ({ unit, names, height, range: signalOf(names[0]).range }));

  const input = h("input", { list: "signal-names", "aria-label": "Signal to add", placeholder: "Signal to add", required: true });
  input.addEventListener("input", () => input.setCustomValidity(all.includes(input.value) ? "" : "There is no such signal."));
  const onsubmit = (event) => {
    event.preventDefault();
    choose([...names, input.value].slice(-MOST));
  };
  const list = h("datalist", { id: "signal-names" }, all.map((name) => h("option", name)));
  const remove = (name) => button(`${name} ×`, () => choose(names.filter((one) => one !== name)), `Remove ${name}`);

  const tags = all.filter((name) => !name.includes(".")).slice(0, LISTED);
  const row = (name) =>
    h(
      "tr",
      h("th", { scope: "row" }, h("a", { href: `#trends/${[...names, name].slice(-MOST)}` }, name)),
      h("td.number", value(name)),
      h("td.unit", signalOf(name).unit),
      h("td.words", signalOf(name).meaning),
    );
  return [
    h("h1", "Trends"),
    h("section", h("div.tools", h("form.entry.long", { onsubmit }, input, list, h("button", "Add")), names.map(remove)), names.length ? trend(groups) : h("p", "Add a signal, or pick a tag below.")),
    tags.length > 0 && section(tags.length === LISTED ? `The first ${LISTED} tags` : "Tags", table(["Tag", "#Value", "", ""], tags.map(row))),
  ];
}
