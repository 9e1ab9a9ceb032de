// How well each loop has done of late, worst first: the table of `loopwright assess`.

import { fill, h, keyed, setText, table } from "./dom.js";
import { clockText, titled } from "./format.js";
import { get, onLeave } from "./link.js";
import { flag } from "./widgets.js";

const ASK_EVERY_MS = 3000;

function row({ cells: [name, ...cells], summary, stiction, findings }) {
  const cell = (text) => h("td", text === "likely" && stiction === text ? flag(text) : text);
  const words = h("td", findings ? summary : h("small", summary));
  Object.assign(words.style, { whiteSpace: "normal", minWidth: "18rem" });
  return h("tr", h("th", { scope: "row" }, h("a", { href: `#loop/${name}` }, name)), cells.map(cell), words);
}

export function assessment() {
  const [state, body, place] = [h("p", "Working it out…"), h("tbody"), h("div")];
  const show = keyed(body, ({ cells }) => cells[0], row);
  let [timer, left] = [null, false];
  const ask = async () => {
    const answer = await get("api/assessment").catch(() => ({ error: "the plant does not answer", loops: [] }));
    if (left) return;
    if (answer.error) setText(state, `Not known: ${answer.error}.`);
    else if (answer.time && !answer.loops.length) setText(state, "This plant has no loops.");
    else if (answer.time) setText(state, `Worst first, from up to 4 h of history before ${clockText(answer.time)}.`);
    if (answer.headings && !body.isConnected) {
      fill(place, table([...answer.headings, "finding"].map(titled), body));
    }
    place.hidden = !answer.loops.length;
    show(answer.loops.map(({ cells, summary, stiction, findings }) => ({ cells, summary, stiction, findings: findings.length })));
    timer = setTimeout(ask, ASK_EVERY_MS);
  };
  onLeave(() => {
    left = true;
    clearTimeout(timer);
  });
  ask();
  return [h("h1", "Assessment"), state, place];
}
