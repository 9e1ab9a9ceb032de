// The connection to the plant: live values over the WebSocket, and everything else by request.

import { button, h } from "./dom.js";

export const [GOOD, UNCERTAIN, BAD, STALE, WAITING] = [0, 1, 2, 3, 4];
const SILENCE_MS = 1250;
const RETRY_MS = 500;
const PATIENCE_MS = 15000;
const LAG_S = 2;
const COMMAND_LASTS_S = 5;
const MOST_ANSWERS = 4;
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

/**
 * Gives a function that starts `work`, or if that is under way, has it done once more afterwards. A browser has
 * only six connections, and a command must not wait for one. `work` gets a signal that leaving the view aborts.
 */
export function singly(work) {
  const left = new AbortController();
  let [busy, wanted] = [false, false];
  onLeave(() => left.abort());
  return async () => {
    wanted = true;
    if (busy) return;
    busy = true;
    while (wanted && !left.signal.aborted) {
      wanted = false;
      await work(left.signal).catch(reportError);
    }
    busy = false;
  };
}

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
  for (const draw of new Set([link.onchange, ...names.flatMap((name) => view.signals.get(name) ?? []), ...view.ticks])) {
    try {
      draw();
    } catch (error) {
      reportError(error); // the rest must not be left standing as if they were current
    }
  }
}

function hear(message) {
  const { wall, time, journal, user, status = link.status } = message;
  Object.assign(link, { wall, time, journal, user, status, needsLogin: false });
  const changed = Object.keys(message.values).filter((name) => view.signals.has(name));
  for (const name of changed) readings.set(name, message.values[name]);
  if (edition !== message.edition) {
    edition = message.edition;
    get("api/plant").then(
      (plant) => edition === message.edition && link.onplant((link.plant = plant)),
      () => (edition = null),
    );
  }
  const waking = message.status === undefined && !link.status;
  tell(message.live ? null : waking ? "Connecting" : "The controller is not scanning", changed);
}

export function connect() {
  const address = new URL("api/live", location.href.replace(/^http/, "ws"));
  socket?.close();
  let leastLag = Infinity;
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
    const message = JSON.parse(data);
    // On a link that is too slow, messages keep coming but are ever older. The two clocks may differ and drift.
    const lag = performance.now() / 1000 - message.wall;
    leastLag = Math.min(leastLag + 0.001, lag);
    if (lag - leastLag > LAG_S) return lose({ reason: "The connection is too slow" });
    expect(SILENCE_MS);
    hear(message);
  };
}

export async function get(path, query = [], unwanted = null, patience = 8 * PATIENCE_MS) {
  const request = new AbortController();
  const abort = () => request.abort();
  const timer = setTimeout(() => request.abort(new Error("the plant did not answer")), patience);
  unwanted?.addEventListener("abort", abort);
  try {
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: request.signal });
    const body = await response.json();
    if (!response.ok) throw new Error(body.error);
    return body;
  } finally {
    clearTimeout(timer);
    unwanted?.removeEventListener("abort", abort);
  }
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

/** Gives whether it was applied. A refusal, or a reply that says what it waits for, stays until it is dismissed, or the same thing is tried again. */
export async function command(body) {
  const place = document.getElementById("answer");
  const subject = JSON.stringify([body.do, body.name, body.tag, Object.keys(body.values ?? body.set ?? body.fault ?? body)]);
  const line = h("div", { "data-subject": subject }, "Sending…");
  for (const old of [...place.children]) if (old.className === "done" || old.dataset.subject === subject) old.remove();
  place.append(line);
  // A command that waited for a lost connection could arrive long after anybody wanted it.
  const path = `api/commands?before=${link.wall + COMMAND_LASTS_S}`;
  const answer = link.trouble ? { ok: false, error: `${link.trouble}. Nothing was sent.` } : await post(path, body);
  if (answer.ok && !answer.waits && (answer.stored !== false || answer.routine)) {
    Object.assign(line, { className: "done", textContent: `Done: ${answer.message}` });
    setTimeout(() => line.remove(), 4000);
  } else {
    const fate = (answer.waits ? "Accepted, NOT done yet" : "Done") + (answer.stored === false ? `, but not stored (${answer.why})` : "");
    const words = answer.ok ? `${fate}: ${answer.message}` : `${answer.unknown ? "No answer" : "Refused"}: ${answer.error}`;
    line.className = "refused";
    line.replaceChildren(h("span", words), button("Dismiss", () => line.remove()));
    place.append(line);
  }
  for (const old of [...place.querySelectorAll(".refused")].slice(0, -MOST_ANSWERS)) old.remove();
  return answer.ok;
}

export const set = (name, value) => command({ do: "set", values: { [name]: value } });
