// The alarm list, and the line at the top of every view that gives the most urgent.

import { button, confirmed, h, keyed, section, setText, table } from "./dom.js";
import { clockText, durationText, minutesAsSeconds } from "./format.js";
import { command, everyTick, link } from "./link.js";
import { PRIORITIES, priorityMark, staleMark } from "./widgets.js";

const SILENT = ["shelved", "suppressed", "out-of-service"];
const WORDS = { unacknowledged: "NEW", returned: "cleared, not acknowledged" };

const isOwed = (alarm) => alarm.state in WORDS;
const urgency = (alarm) => PRIORITIES.indexOf(alarm.priority) + { unacknowledged: 0, acknowledged: 10, returned: 20 }[alarm.state];
const sounding = () => (link.status?.alarms ?? []).filter((one) => !SILENT.includes(one.state));
const acknowledge = (name) => button("Acknowledge", () => command({ do: "ack", name }), `Acknowledge ${name}`);

async function shelve({ name, shelve: longest }) {
  const minutes = String(Math.min(60, longest / 60));
  const given = await confirmed(`Silence ${name}, for at most ${durationText(longest)}?`, "Shelve", { Minutes: minutes });
  if (given) command({ do: "shelve", name, seconds: minutesAsSeconds(given[0]) });
}

function row({ stale, ...alarm }) {
  const { name, state } = alarm;
  const actions = [
    isOwed(alarm) && acknowledge(name),
    !SILENT.includes(state) && alarm.shelve > 0 && button("Shelve", () => shelve(alarm), `Shelve ${name}`),
    state === "shelved" && button("Unshelve", () => command({ do: "shelve", name, seconds: 0 }), `Unshelve ${name}`),
    state === "out-of-service" && button("Put back", () => command({ do: "service", name, in_service: true }), `Put ${name} back`),
  ];
  return h(
    `tr.alarm.${state}`,
    h("td", priorityMark(alarm.priority)),
    h("th", { scope: "row" }, name),
    h("td.state", stale ? staleMark() : (WORDS[state] ?? state)),
    h("td", alarm.since && clockText(alarm.since)),
    h("td.words"),
    h("td.actions", actions),
  );
}

export function alarms() {
  const [standing, silenced] = [h("tbody"), h("tbody")];
  const shows = [standing, silenced].map((body) => keyed(body, (one) => one.name, row));
  const headings = ["", "Alarm", "State", "Raised", "Message", ""];
  // One by one, so that an alarm which came after the click is not acknowledged unseen.
  const all = button("Acknowledge these", async () => {
    for (const { name } of sounding().filter(isOwed)) if (!(await command({ do: "ack", name }))) break;
  });
  const [none, list, quiet] = [h("p", "No alarm stands."), table(headings, standing), section("Silenced", table(headings, silenced))];
  everyTick(() => {
    const silent = (link.status?.alarms ?? []).filter((one) => SILENT.includes(one.state));
    // A message may hold a live value. It is set apart, so that no button is redrawn under a finger.
    const marked = ({ message, ...alarm }) => ({ ...alarm, stale: Boolean(link.trouble) });
    [sounding(), silent].forEach((listed, index) => {
      shows[index](listed.map(marked)); // in the plant's order, so that a row does not move when it is acknowledged
      [standing, silenced][index].querySelectorAll(".words").forEach((cell, place) => setText(cell, listed[place].message));
    });
    list.hidden = !sounding().length;
    none.hidden = !list.hidden || Boolean(link.trouble);
    all.hidden = !sounding().some(isOwed);
    quiet.hidden = !silent.length;
  });
  quiet.classList.add("of-status");
  return [h("h1", "Alarms"), h("section.of-status", none, list, all), quiet];
}

/** Gives the function that redraws it. */
export function alarmLine(element) {
  const show = keyed(element, () => "line", ({ first, counts, tripped, known }) => {
    if (!known) return h("div", "Alarms are not known");
    const totals = counts.map((count, index) => count > 0 && h("span", priorityMark(PRIORITIES[index]), `× ${count}`));
    return h(
      first?.state === "unacknowledged" ? `div.sounding.${first.priority}` : "div",
      first ? [priorityMark(first.priority), h("a.message", { href: "#alarms" }, h("strong", first.name), ` ${WORDS[first.state] ?? first.state}: `, h("span.cause"))] : h("span.message", "No alarm"),
      first && isOwed(first) && acknowledge(first.name),
      tripped.length > 0 && h("a.flag.trip", { href: "#interlocks" }, `${tripped.length > 2 ? `${tripped.length} interlocks` : tripped.join(", ")} tripped`),
      sounding().length > 1 && totals,
    );
  });
  return () => {
    const first = sounding().toSorted((one, other) => urgency(one) - urgency(other))[0];
    const counts = PRIORITIES.map((priority) => sounding().filter((one) => one.priority === priority).length);
    const tripped = Object.entries(link.status?.interlocks ?? {}).flatMap(([name, one]) => (one.tripped ? [name] : []));
    show([link.trouble ? {} : { first: first && { ...first, message: null }, counts, tripped, known: true }]);
    if (first && !link.trouble) setText(element.querySelector(".cause"), first.message);
  };
}
