// The frame around the views: navigation, the login, and the warning when nothing can be trusted.

import { alarmLine, alarms } from "./alarms.js";
import { assessment } from "./assessment.js";
import { diagnostics } from "./diagnostics.js";
import { button, fill, h, setText } from "./dom.js";
import { faceplate } from "./faceplate.js";
import { titled } from "./format.js";
import { interlocks } from "./interlocks.js";
import { journal } from "./journal.js";
import { build, connect, link, post } from "./link.js";
import { overview } from "./overview.js";
import { trends } from "./signals.js";
import { banner, simulation } from "./simulation.js";

const TABS = { overview, trends, alarms, interlocks, journal, assessment, diagnostics, simulation };
const VIEWS = new Map(Object.entries({ ...TABS, loop: faceplate }));

const $ = (selector) => document.querySelector(selector);

function login() {
  const [name, password] = [
    h("input", { autocomplete: "username", required: true, autocapitalize: "none" }),
    h("input", { type: "password", autocomplete: "current-password", required: true }),
  ];
  const refusal = h("p.refusal", { role: "alert" });
  const onsubmit = async (event) => {
    event.preventDefault();
    const answer = await post("api/login", { name: name.value.trim(), password: password.value });
    password.value = "";
    setText(refusal, answer.ok ? "" : titled(answer.error));
    if (answer.ok) connect();
  };
  queueMicrotask(() => name.focus());
  return h("form.login", { onsubmit }, h("h1", "Log in"), h("label", "Name", name), h("label", "Password", password), h("button", "Log in"), refusal);
}

function render() {
  const { plant } = link;
  for (const question of document.querySelectorAll("dialog")) question.close(); // it was about the last view
  if (link.needsLogin) fill($("#answer"));
  const [key, argument] = location.hash.slice(1).split("/");
  const current = VIEWS.has(key) ? key : "overview";
  const tab = (name) => h("a", { href: `#${name}`, "aria-current": name === current && "page" }, titled(name));
  fill($("nav"), plant && Object.keys(TABS).filter((name) => plant.simulated || name !== "simulation").map(tab));
  setText($("#plant"), plant?.name ?? "Loopwright");
  document.title = plant ? `${plant.simulated ? "SIMULATION " : ""}${plant.name}: ${argument || current}` : "Loopwright";
  fill($("main"), build(() => (link.needsLogin ? login() : plant && VIEWS.get(current)(argument))));
}

const redraws = [banner($("#simulated")), alarmLine($("#alarm-line"))];
let userShown = "";

link.onplant = render;
link.onchange = () => {
  const lost = Boolean(link.trouble) && !link.needsLogin && (link.trouble !== "Connecting" || Boolean(link.plant));
  document.body.classList.toggle("lost", lost);
  document.body.classList.toggle("logged-out", link.needsLogin);
  $("#lost").hidden = !lost;
  setText($("#lost"), lost ? `✕ ${link.trouble}. Nothing here is current. Trying again…` : "");
  const user = link.needsLogin || !link.user?.logged_in ? "" : `${link.user.name}, ${link.user.role}`;
  if (userShown !== (userShown = user)) fill($("#user"), user && [user, " ", button("Log out", () => post("api/logout", {}))]);
  redraws.forEach((redraw) => redraw());
};
// A key that is held down would give a command over and over, or answer the question that it has just raised.
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
addEventListener("hashchange", () => {
  render();
  $("main").focus({ preventScroll: true });
  scrollTo(0, 0);
});
connect();
