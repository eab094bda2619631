// One loop: its faceplate, trend, parameters and health.

import { h, link } from "../dom.js";
import { capital, duration, isRange, number, percent } from "../format.js";
import { live, redraw, value } from "../live.js";
import { acknowledgeButton, alarmMark, alarmsOf } from "../parts/alarm.js";
import { change, guarded } from "../parts/change.js";
import { LOOP_FIGURES } from "../parts/health.js";
import { choice, empty, facts, panel } from "../parts/layout.js";
import {
  description,
  livePaths,
  loopLinks,
  loopPanes,
  modeBadge,
  mvBar,
  pathOf,
  pvBar,
  remark,
} from "../parts/loop.js";
import { parameters } from "../parts/parameters.js";
import { describe, quantity, readout } from "../parts/readout.js";
import { trend } from "../parts/trend.js";
import { every } from "../scope.js";

const ON_THE_FACEPLATE = ["pv", "sp", "mv", "mode", "actual_mode"];
const TABS = {
  Tuning: (field) => field.role === "parameter" && !field.of_every_loop,
  "Limits and options": (field) => field.role === "parameter" && field.of_every_loop,
  Signals: (field) => field.role !== "parameter",
};

export function loopPage(scope, query) {
  const loop = live.project.loop.get(query.get("name"));
  if (!loop) return [empty(`There is no loop named ${query.get("name")}.`)];
  scope.watch(() => livePaths(loop));
  return [
    scope.region("section.panel.faceplate", () => faceplate(loop)),
    h("section.panel.loop-trend", trend(scope, loopPanes(loop))),
    health(scope, loop),
    settings(scope, loop),
  ];
}

function faceplate(loop) {
  const mode = value(pathOf(loop, "mode"));
  const [alarm] = alarmsOf(loop);
  const row = (field, button) =>
    h(".signal", { class: field }, h("span.label", field.toUpperCase()), readout(pathOf(loop, field)), button);
  const setButton = (field, inhibitReason) =>
    h(
      "button",
      {
        onclick: () => setValue(loop, field),
        "aria-label": `Set ${field.toUpperCase()}`,
        ...guarded("operator", inhibitReason),
      },
      "Set…",
    );
  const modeButton = (to) =>
    h(
      "button",
      { "aria-pressed": String(to === mode), onclick: () => to === mode || setMode(loop, to), ...guarded("operator") },
      capital(to),
    );
  return [
    h("header", h("h1", loop.name), modeBadge(loop)),
    description(loop),
    remark(loop),
    h(
      ".bars",
      h("figure", pvBar(loop, "upright"), h("figcaption", "PV and SP")),
      h("figure", mvBar(loop, "upright"), h("figcaption", "MV")),
    ),
    row("pv", h("span")),
    row("sp", setButton("sp", mode === "cascade" && "The set point comes from the cascade")),
    row("mv", setButton("mv", mode !== "manual" && "Put the loop in manual first")),
    h(
      ".choice.modes",
      { role: "group", "aria-label": "Mode" },
      ["manual", "auto", loop.cascaded && "cascade"].filter(Boolean).map(modeButton),
    ),
    h(
      ".own-alarm",
      alarm
        ? [alarmMark(alarm), h("span", { title: alarm.message }, alarm.message), acknowledgeButton([alarm], "Ack")]
        : h("span.muted", "No alarms on this loop"),
    ),
  ];
}

function setValue(loop, field) {
  const path = pathOf(loop, field);
  const { unit, range } = describe(path);
  const limits = () => ["min", "max"].map((end) => number(value(`${path}_${end}`), range)).join(" to ");
  const step = (typed) => {
    const share = isRange(range) && typed && Math.abs(typed.replace(",", ".") - value(path)) / (range[1] - range[0]);
    return share >= 0.005 ? `A step of ${percent(share)} of the range. ` : "";
  };
  const outcome = () => {
    if (field === "mv") return `${output(loop)} will move.${partners(loop)}`;
    const controlling = value(pathOf(loop, "mode")) !== "manual";
    return controlling
      ? `${output(loop)} will move to reach it.${partners(loop)}`
      : "Nothing moves until the loop is in auto.";
  };
  const title = `${field === "sp" ? "Set point" : "Output"} of ${loop.name}`;
  change({
    title,
    path,
    unit,
    range,
    effect: (typed) => [h("strong", step(typed)), `${outcome()} The limits are ${limits()}.`],
  });
}

function setMode(loop, to) {
  const now = (field) => quantity(pathOf(loop, field));
  const effects = {
    manual: () => `${output(loop)} will stay at ${now("mv")}, and nothing will hold the pv at its set point.`,
    auto: () =>
      `${output(loop)} will move to bring the pv from ${now("pv")} to the set point, ${now("sp")}.${partners(loop)}`,
    cascade: () => `The set point will follow the cascade, and ${loop.mv ?? "the output"} will move to reach it.`,
  };
  change({ title: `Mode of ${loop.name}`, path: pathOf(loop, "mode"), to, effect: effects[to] });
}

const output = (loop) => (loop.mv ? `The output ${loop.mv}` : "The output");
const partners = (loop) => (loop.decoupler ? ` The decoupler ${loop.decoupler} may move its other outputs too.` : "");

function health(scope, loop) {
  const fetched = scope.fetched(() => `health?${new URLSearchParams({ loop: loop.name })}`, every(2));
  const others = live.project.decouplers
    .find((one) => one.name === loop.decoupler)
    ?.loops.filter((name) => name !== loop.name);
  const figures = () => {
    const own = fetched.data?.loops[0];
    return (
      own &&
      facts(
        ...LOOP_FIGURES.map(({ title, cell }) => [title, cell(own)]),
        ["Over the last", duration(own.observed)],
        others && ["Decoupled from", loopLinks(others)],
      )
    );
  };
  return panel(
    "Health",
    scope.region("div", figures),
    h("a.button", { href: link("tuning", { name: loop.name, procedure: "auto" }) }, "Tune"),
  );
}

function settings(scope, loop) {
  const draw = parameters(scope, `loops.${loop.name}`);
  let tab = "Tuning";
  const choose = (name) => {
    tab = name;
    redraw();
  };
  const tabs = scope.region("div", () =>
    choice(
      "Parameters",
      Object.keys(TABS).map((name) => [name, name]),
      tab,
      choose,
    ),
  );
  const list = scope.region("div", () => draw((field) => TABS[tab](field) && !ON_THE_FACEPLATE.includes(field.name)));
  return panel(`${loop.law.toUpperCase()} parameters`, list, tabs);
}
