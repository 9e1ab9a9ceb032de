// The interlocks: which are tripped and by what, with reset and bypass.

import { button, confirmed, fill, h, table } from "./dom.js";
import { durationText, elapsedText, minutesAsSeconds, plainText } from "./format.js";
import { BAD, UNCERTAIN, command, link, onChange, read, watch } from "./link.js";
import { captionOf, flag, staleMark } from "./widgets.js";

const stateOf = (name) => (link.trouble ? null : link.status?.interlocks[name]);

async function bypass({ name, bypass: longest }) {
  const question = `Bypass ${name}? It will protect nothing meanwhile. At most ${durationText(longest)}.`;
  const given = await confirmed(question, "Bypass", { Minutes: String(Math.min(10, longest / 60)) });
  if (given) command({ do: "bypass", name, seconds: minutesAsSeconds(given[0]) });
}

function guardRow(interlock, guard) {
  const key = guard.name.split(".")[1] ?? "when";
  const [state, left, actions] = [h("td"), h("span"), h("td.actions")];
  const remaining = () => stateOf(interlock)?.bypasses[guard.name];
  const facts = () => {
    const now = stateOf(interlock);
    const [bad, uncertain] = [BAD, UNCERTAIN].map((quality) => guard.reads.filter((name) => read(name).quality === quality));
    return now && { first: now.first_out === key, wrong: [...now.standing, ...now.lacking].includes(key), bypassed: remaining() != null, bad, uncertain };
  };
  watch(guard.reads, () => {});
  onChange(facts, () => {
    const now = facts();
    if (!now) return fill(state, staleMark());
    const word = guard.kind === "cause" ? ["clear", "STANDS"] : ["holds", "MISSING"];
    // A cause that ignores a bad input is blind, and a bypassed permissive is not judged at all.
    const judged = !now.bad.length && !(now.bypassed && guard.kind === "permissive");
    fill(
      state,
      now.wrong ? flag(word[1], guard.kind === "cause" ? "trip" : "notice") : judged && word[0],
      " ",
      now.first && flag("FIRST OUT", "trip"),
      now.bypassed && flag(["BYPASSED ", left]),
      now.bad.map((name) => h("small", h("span.value.bad", `${name} BAD`))),
      now.uncertain.map((name) => h("small", h("span.value.uncertain", `${name} ?`))),
    );
  });
  onChange(remaining, () => fill(left, elapsedText(remaining() ?? 0)));
  onChange(
    () => remaining() != null,
    () => {
      const end = () => command({ do: "bypass", name: guard.name, seconds: 0 });
      fill(actions, remaining() != null ? button("End bypass", end, `End the bypass of ${guard.name}`) : guard.bypass && button("Bypass", () => bypass(guard), `Bypass ${guard.name}`));
    },
  );
  const terms = [guard.when, guard.for && `for ${durationText(guard.for)}`, guard.until && `until ${guard.until}`];
  return h("tr", h("th", { scope: "row" }, key === "when" ? "cause" : key, guard.kind === "permissive" && h("small", "permissive")), h("td.words", h("code", terms.filter(Boolean).join(", "))), state, actions);
}

function card({ name, guards, ...words }) {
  const [state, reset] = [h("span"), button("Reset", () => command({ do: "reset", name }), `Reset ${name}`)];
  const element = h("section.card", { "aria-label": name });
  const facts = () => stateOf(name) && [stateOf(name).tripped, stateOf(name).first_out, stateOf(name).active, stateOf(name).first_out_text];
  onChange(facts, () => {
    const [tripped, first, , words] = facts() ?? [];
    const cause = { when: "", restart: " since a restart" }[first] ?? ` by ${first}`;
    fill(state, tripped ? [flag(`TRIPPED${cause}`, "trip"), " ", h("small", words)] : facts() ? "not tripped" : staleMark());
    element.classList.toggle("tripped", Boolean(tripped));
    reset.hidden = !tripped || (guards[0].reset === "auto" && stateOf(name).active);
  });
  const effects = Object.entries(guards[0].outputs).map(([tag, value]) => `${tag} to ${plainText(value)}`);
  const resets = { auto: "It resets by itself.", manual: "It needs a reset." }[guards[0].reset];
  return fill(
    element,
    h("div.title", h("h2", name), state, reset),
    h("p.note", [captionOf(words) && `${captionOf(words)}.`, effects.length > 0 && `Sets ${effects.join(", ")}.`, resets].filter(Boolean).join(" ")),
    table(["", "Condition", "Now", ""], guards.map((guard) => guardRow(name, guard))),
  );
}

export function interlocks() {
  const cards = link.plant.interlocks.map(card);
  const waiting = h("div");
  const stopped = () => (link.status?.alarms ?? []).filter((one) => one.active && /\.(safe|faulted)$/.test(one.name));
  onChange(stopped, () => {
    const row = ({ name, message }) => {
      const owner = name.split(".")[0];
      return h("tr", h("td.words", message), h("td.actions", button("Reset", async () => (await confirmed(`Reset ${owner}? It may start at once.`, "Reset")) && command({ do: "reset", name: owner }), `Reset ${owner}`)));
    };
    fill(waiting, stopped().length > 0 && h("section.card.tripped.of-status", h("h2", "Stopped outputs and blocks"), table(["", ""], stopped().map(row))));
  });
  return [h("h1", "Interlocks"), waiting, cards.length ? h("div.cards", cards) : h("p", "This plant has none.")];
}
