// The standing alarms, and the journal of all that came, went and was acknowledged.

import { h } from "../dom.js";
import { clock, day } from "../format.js";
import { can, live } from "../live.js";
import { acknowledgeButton, alarmLink, alarmMark } from "../parts/alarm.js";
import { problem } from "../parts/dialog.js";
import { empty, Listing, panel, table } from "../parts/layout.js";
import { every } from "../scope.js";

const JOURNAL_LENGTH = 1000;

const text = (alarm) => `${alarm.source} ${alarm.message} ${alarm.priority} ${alarm.acknowledged_by}`;
const when = (time) => [h("time.muted", day(time)), " ", h("time", clock(time))];
const SOURCE = { title: "Source", cell: (alarm) => h("a", { href: alarmLink(alarm) }, alarm.source) };
const MESSAGE = { title: "Message", class: "wide", cell: (alarm) => alarm.message };

export function alarmsPage(scope) {
  return [standing(scope), journal(scope)];
}

/** One button acknowledges what is on the screen, and never an alarm on another page of the list. */
function standing(scope) {
  const listing = new Listing(50, "Filter alarms");
  const comment = h("input", { placeholder: "Comment", "aria-label": "Comment", maxlength: 500 });
  const columns = [
    { title: "", class: "tight", cell: alarmMark },
    { title: "Since", cell: (alarm) => when(alarm.since) },
    SOURCE,
    MESSAGE,
    { title: "State", cell: state },
    { title: "", class: "tight", cell: (alarm) => acknowledgeButton([alarm], "Acknowledge", comment) },
  ];
  let visible = [];
  scope.follow(() => {
    visible = listing.show(live.alarms, text);
    comment.hidden = !can("operator") || visible.every((alarm) => alarm.acknowledged);
  });
  const list = () =>
    visible.length
      ? table(columns, visible, (alarm) => alarm.id)
      : empty(live.alarms.length ? "No such alarms." : "No alarms.");
  const tools = () => [acknowledgeButton(visible, "Acknowledge all shown", comment), listing.pager()];
  return panel("Standing alarms", scope.region("div", list), comment, scope.region(".row", tools), listing.filter);
}

function journal(scope) {
  const listing = new Listing(25, "Filter the journal");
  const events = scope.fetched(() => `journal?limit=${JOURNAL_LENGTH}`, every(2));
  const columns = [
    { title: "", class: "tight", cell: (event) => alarmMark({ ...event, acknowledged: true }) },
    { title: "Time", cell: (event) => when(event.time) },
    SOURCE,
    MESSAGE,
    { title: "State", cell: state },
  ];
  const list = () => {
    const visible = listing.show(events.data ?? [], text);
    const key = (event) => `${event.id} ${event.time}`;
    return (
      problem(!live.trouble && events.error) ||
      (visible.length ? table(columns, visible, key) : empty("Nothing is on record."))
    );
  };
  return panel(
    "Journal",
    scope.region("div", list),
    scope.region("div", () => listing.pager()),
    listing.filter,
  );
}

function state({ active, acknowledged, acknowledged_by, comment }) {
  const by = acknowledged ? `Acknowledged by ${acknowledged_by}${comment && `: ${comment}`}` : "Unacknowledged";
  return h(".state", h(active ? "strong" : "span", active ? "Active" : "Cleared"), h("small", by));
}
