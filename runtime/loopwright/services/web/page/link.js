// The connection to the plant: live values over the WebSocket, and everything else by request.

import { button, fill, h } from "./dom.js";

export const [GOOD, UNCERTAIN, BAD, STALE, WAITING] = [0, 1, 2, 3, 4];
const SILENCE_MS = 1250;
const RETRY_MS = 500;
const PATIENCE_MS = 15000;
const NOT_LOGGED_IN = 4401;

export const link = {
  /** Why nothing on the page can be trusted, or null. */
  trouble: "Connecting",
  needsLogin: false,
  plant: null,
  status: null,
  user: null,
  wall: 0,
  time: 0,
  journal: 0,
  /** Called after anything has changed, before the view's own listeners. */
  onchange: () => {},
  /** Called when the view must be built again. */
  onplant: () => {},
};

let socket = null;
let silence = null;
let edition = null;
let view = { signals: new Map(), ticks: [], ends: [] };
const readings = new Map();

/** Its value and its quality. Unless it is good or uncertain, the value is null. */
export function read(name) {
  if (link.trouble) return { value: null, quality: STALE };
  const [value, quality] = readings.get(name) ?? [null, WAITING];
  return { value, quality };
}

/** Calls `draw` now, and whenever one of these signals changes, until the next `build`. */
export function watch(names, draw) {
  for (const name of names) view.signals.set(name, [...(view.signals.get(name) ?? []), draw]);
  draw();
}

/** Calls `draw` now, and after every message. */
export function everyTick(draw) {
  view.ticks.push(draw);
  draw();
}

/** Calls `draw` now, and whenever `what` gives something else. */
export function onChange(what, draw) {
  let last;
  everyTick(() => {
    if (last !== (last = JSON.stringify(what() ?? null))) draw();
  });
}

export const onLeave = (end) => view.ends.push(end);

/** Ends the last view's listeners, and gives what `make` does. */
export function build(make) {
  view.ends.forEach((end) => end());
  view = { signals: new Map(), ticks: [], ends: [] };
  readings.clear();
  const made = make();
  subscribe();
  return made;
}

function subscribe() {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ watch: [...view.signals.keys()] }));
}

function tell(trouble, changed = []) {
  const names = trouble === link.trouble ? changed : [...view.signals.keys()];
  link.trouble = trouble;
  link.onchange();
  new Set(names.flatMap((name) => view.signals.get(name) ?? [])).forEach((draw) => draw());
  view.ticks.forEach((draw) => draw());
}

function hear(message) {
  const { wall, time, journal, user, status = link.status } = message;
  Object.assign(link, { wall, time, journal, user, status, needsLogin: false });
  const changed = Object.keys(message.values).filter((name) => view.signals.has(name));
  for (const name of changed) readings.set(name, message.values[name]);
  if (edition !== message.edition) {
    edition = message.edition;
    get("api/plant").then(
      (plant) => link.onplant((link.plant = plant)),
      () => (edition = null),
    );
  }
  const waking = message.status === undefined && !link.status;
  tell(message.live ? null : waking ? "Connecting" : "The controller is not scanning", changed);
}

export function connect() {
  const address = new URL("api/live", location.href.replace(/^http/, "ws"));
  const own = (socket = new WebSocket(address));
  const lose = (event) => {
    if (socket !== own) return;
    socket = null;
    clearTimeout(silence);
    own.close();
    readings.clear();
    link.needsLogin = event?.code === NOT_LOGGED_IN;
    tell(link.needsLogin ? "Not logged in" : event?.reason || "No connection to the plant");
    if (link.needsLogin) link.onplant((edition = link.plant = null));
    else setTimeout(connect, RETRY_MS);
  };
  const expect = (ms) => {
    clearTimeout(silence);
    silence = setTimeout(lose, ms);
  };
  expect(4 * SILENCE_MS);
  own.onopen = subscribe;
  own.onclose = lose;
  own.onmessage = ({ data }) => {
    if (socket !== own) return;
    expect(SILENCE_MS);
    hear(JSON.parse(data));
  };
}

export async function get(path, query = []) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(8 * PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

export async function post(path, body) {
  try {
    const headers = { "Content-Type": "application/json" };
    const signal = AbortSignal.timeout(PATIENCE_MS + 2000 * Math.min(...Object.values(link.plant?.tasks ?? [0])));
    return await (await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal })).json();
  } catch {
    return { ok: false, unknown: true, error: "the plant did not answer, so whether it was applied is not known" };
  }
}

let fading = null;

/** Gives whether it was applied. A refusal stays on the screen until it is dismissed. */
export async function command(body) {
  const place = document.getElementById("answer");
  clearTimeout(fading);
  fill(place, h("span", "Sending…")).className = "";
  // A command that waited for a lost connection could arrive long after anybody wanted it.
  const answer = link.trouble ? { ok: false, error: `${link.trouble}. Nothing was sent.` } : await post("api/commands", body);
  const dismiss = button("Dismiss", () => fill(place));
  clearTimeout(fading);
  if (!answer.ok) fill(place, h("span", `${answer.unknown ? "No answer" : "Refused"}: ${answer.error}`), dismiss);
  else if (answer.stored === false) fill(place, h("span", `Done, but not stored (${answer.why}): ${answer.message}`), dismiss);
  else fill(place, h("span", `Done: ${answer.message}`));
  const well = answer.ok && answer.stored !== false;
  place.className = well ? "" : "refused";
  if (well) fading = setTimeout(() => fill(place), 4000);
  return answer.ok;
}

export const set = (name, value) => command({ do: "set", values: { [name]: value } });
