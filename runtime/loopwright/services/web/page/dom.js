// Building elements. Text only ever goes in as text nodes, so nothing of a user's is parsed as markup.

/** `h("td.number", {title: "..."}, child, ...)`. A key that starts with "on" is a listener. */
export function h(kind, ...rest) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const keys = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(keys)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, ...rest);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** One that may be pressed again and again, since it commands nothing. */
export const viewButton = (text, onclick, label) => h("button", { type: "button", onclick, "aria-label": label }, text);

/** The second half of a double click is ignored: by then another row's button may be under the pointer. */
export const button = (text, onclick, label) => viewButton(text, (event) => event.detail > 1 || onclick(), label);

export const section = (title, ...children) => h("section", h("h2", title), children);

/** A heading that starts with "#" is of a column of numbers. */
export function table(headings, body) {
  const cell = (text) => h(text.startsWith("#") ? "th.number" : "th", { scope: "col" }, text.replace("#", ""));
  const rows = Array.isArray(body) ? h("tbody", body) : body;
  return h("div.scroll", h("table", h("thead", h("tr", headings.map(cell))), rows));
}

/**
 * Gives a function that shows a list of items in `parent`. What has not changed is left alone, so that a
 * button does not vanish under a finger or lose the focus.
 */
export function keyed(parent, keyOf, make) {
  let shown = new Map();
  return (items) => {
    const next = new Map();
    let refocus = null;
    for (const item of items) {
      const [old, state] = [shown.get(keyOf(item)), JSON.stringify(item)];
      const element = old?.state === state ? old.element : make(item);
      if (old && old.element !== element && old.element.contains(document.activeElement)) refocus = element;
      next.set(keyOf(item), { state, element });
    }
    const elements = [...next.values()].map((one) => one.element);
    const kept = new Set(elements);
    for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
    let place = parent.firstElementChild;
    for (const element of elements) {
      if (element === place) place = place.nextElementSibling;
      else parent.insertBefore(element, place);
    }
    refocus?.querySelector("a, button")?.focus();
    shown = next;
  };
}

/** A search box that hides the rows that lack its words. Each row has them in `data-words`. */
export function filter(label, body) {
  const oninput = ({ target }) => {
    const words = target.value.toLowerCase().split(/\s+/);
    for (const row of body.children) row.hidden = !words.every((word) => row.dataset.words.includes(word));
  };
  return h("input.filter", { type: "search", placeholder: label, "aria-label": label, oninput });
}

/** Asks before something weighty is done. Gives the values of `fields`, or null. */
export function confirmed(question, action, fields = {}) {
  const inputs = Object.entries(fields).map(([label, value]) => [label, h("input", { value, required: true })]);
  const dialog = h(
    "dialog",
    { "aria-label": question },
    h(
      "form",
      { method: "dialog" },
      h("p", question),
      inputs.map(([label, input]) => h("label", label, input)),
      h("div.actions", button("Cancel", () => dialog.close()), h("button", { value: "yes" }, action)),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? inputs.map(([, input]) => input.value) : null);
    });
  });
}
