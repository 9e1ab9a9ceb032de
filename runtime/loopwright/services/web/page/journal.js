// The journal, newest first.

import { button, h, setText, table } from "./dom.js";
import { clockText, elapsedText } from "./format.js";
import { get, link, onChange, singly } from "./link.js";
import { flag } from "./widgets.js";

const PAGE = 200;
const MOST_ROWS = 5000;

export function journal() {
  const [body, note] = [h("tbody"), h("p.note")];
  const search = h("input.filter", { type: "search", placeholder: "Find in these", "aria-label": "Find in these" });
  const sift = (row) => (row.hidden = !row.textContent.toLowerCase().includes(search.value.toLowerCase()));
  search.addEventListener("input", () => [...body.children].forEach(sift));
  const row = (event) => {
    const element = h(
      "tr",
      { "data-id": event.id },
      h("td", clockText(event.time)),
      link.plant.simulated && h("td.number", elapsedText(event.plant_time)),
      h("td", event.level !== "info" && flag(event.level, event.level === "error" ? "trip" : "notice")),
      h("td", event.source),
      h("td.words", event.message),
    );
    sift(element);
    return element;
  };

  const reader = (query, add) =>
    singly(async (left) => {
      try {
        add((await get("api/events", { ...query(), limit: PAGE }, left)).events);
        setText(note, "");
      } catch (error) {
        setText(note, `The journal cannot be read: ${error.message}`);
      }
    });
  const newer = reader(
    () => (body.firstChild ? { after: body.firstChild.dataset.id } : {}),
    (events) => {
      body.prepend(...events.map(row).reverse());
      while (body.children.length > MOST_ROWS) body.lastChild.remove();
      if (events.length === PAGE) newer();
    },
  );
  const older = button(
    "Older",
    reader(
      () => ({ before: body.lastChild?.dataset.id ?? 0 }),
      (events) => {
        body.append(...events.map(row).reverse());
        older.hidden = events.length < PAGE;
      },
    ),
  );
  onChange(() => [link.journal, link.trouble], () => link.trouble || newer());
  const headings = ["Time", ...(link.plant.simulated ? ["#Plant time"] : []), "", "Source", "Event"];
  return [h("h1", "Journal"), h("section", search, note, table(headings, body), older)];
}
