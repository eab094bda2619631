// Setting one value: the button that leads there, and the confirmation. The station judges the value as it was typed.

import { h } from "../dom.js";
import { number, withUnit } from "../format.js";
import { can, command, live, redraw, value } from "../live.js";
import { confirm } from "./dialog.js";
import { field } from "./layout.js";

/** The attributes of a control that needs a role and live values. */
export function guarded(role, inhibitReason = "") {
  const title = (can(role) ? live.trouble : `Log in as an ${role}`) || inhibitReason;
  return { disabled: Boolean(title), title: title || null };
}

/** With `to`, the new value is given; without, it is asked for. `effect()` says what will follow. */
export function change({ title, path, to, unit = "", range, choices = [], effect, verb = "Confirm" }) {
  const entry = to === undefined ? entryFor(path, choices) : null;
  const wanted = () => entry?.value.trim() ?? to;
  const format = (amount) => withUnit(number(amount, range), unit);
  const typed = () => (/[\d.]$/.test(wanted()) ? withUnit(wanted(), unit) : String(wanted()) || "?");
  confirm({
    title,
    verb,
    entry: entry && field(unit ? `New value, in ${unit}` : "New value", entry),
    ready: () => wanted() !== "",
    body: () => [
      h("p.transition", h("span.old", format(value(path))), h("span.arrow", "→"), h("strong", typed())),
      h("p", effect(wanted())),
    ],
    act: async () => {
      const { changes, warnings } = await command("set", { values: { [path]: wanted() } });
      return [`${title} is now ${changes[path] ? format(changes[path].new) : typed()}`, ...warnings].join(". ");
    },
  });
}

function entryFor(path, choices) {
  const present = String(value(path) ?? "");
  const option = (word) => h("option", { selected: word === present }, word);
  if (choices.length) return h("select", { onchange: redraw }, choices.map(option));
  const onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    event.target.closest("dialog").querySelector(".primary").focus();
  };
  return h("input", { autocomplete: "off", autocapitalize: "none", oninput: redraw, onkeydown });
}

/** A button that turns something on or off. `on` and `off` are each a verb and what follows from it. */
export function switchButton({ title, path, role, on, off }) {
  const to = !value(path);
  const [verb, effect] = to ? on : off;
  const onclick = () => change({ title, path, to, verb, effect: () => effect });
  return value(path) != null && h("button", { onclick, ...guarded(role) }, `${verb}…`);
}
