// What an experiment came to: old against new, in figures and in predicted responses, to apply or to roll back.

import { h } from "../dom.js";
import { capital, duration, significant } from "../format.js";
import { command, live, redraw } from "../live.js";
import { guarded } from "../parts/change.js";
import { AXIS, chart, PENS, swatch, VALUE_AXIS } from "../parts/chart.js";
import { confirm, problem } from "../parts/dialog.js";
import { panel, table } from "../parts/layout.js";

export const PROCEDURES = {
  auto: "Auto-tuning",
  relay: "Relay test",
  redesign: "Redesign",
  apply: "Trial",
  rollback: "Rollback",
};
const TRIAL =
  "A trial then makes small moves of the set points or the outputs, " +
  "and brings the old tuning back if the loops misbehave.";
const LOOKS = { proposed: "notable", "on trial": "notable", applied: "", kept: "" };

/** The outcome, unless the verdict of its trial says more. */
function standing({ outcome, verdict }) {
  return verdict === "on trial" || (verdict === "untried" && outcome === "applied") ? verdict : outcome;
}

export const outcomeBadge = (result) =>
  h("span.badge", { class: LOOKS[standing(result)] ?? "warning" }, standing(result));

/** `chosen()` and `results()` give summaries. */
export function resultPanel(scope, chosen, results) {
  const whole = scope.fetched(
    () => chosen() && `tuning/${chosen().id}`,
    () => JSON.stringify(chosen()),
  );
  const loaded = () => (chosen() && whole.data?.id === chosen().id ? whole.data : null);
  return [
    scope.region(".stack", () => problem(!live.trouble && whole.error)),
    scope.rebuilt(".stack", loaded, (inner) => loaded() && details(inner, loaded(), results)),
  ];
}

function details(scope, result, results) {
  const { id, procedure, name, reason, user, way, caution } = result;
  const diagnoses = result.diagnoses ?? [];
  const warnings = result.warnings.filter((one) => one !== caution && !diagnoses.some(({ text }) => text === one));
  const file = (kind, label, attributes) =>
    result[kind] && h("a.button", { href: `api/tuning/${id}/${kind}`, ...attributes }, label);
  const words = h(
    ".padded.stack",
    h("p", sentence(reason), " ", h("span.muted", `Run by ${user} (${way}) in ${duration(result.duration)}.`)),
    cautionOf(result),
    diagnoses.map(({ kind, text }) => h("p.diagnosis", h("span.badge.warning", kind), ` ${text}.`)),
    warnings.map((warning) => h("p.attention", sentence(warning))),
  );
  const figures = [
    result.comparison?.length > 0 && comparison(result),
    result.responses && responses(scope, result.responses),
  ];
  return panel(
    [`${id}. ${PROCEDURES[procedure]} of ${name} `, outcomeBadge(result)],
    [words, h(".verdict", figures)],
    file("report", "Report", { target: "_blank" }),
    file("data", "Data", { download: `experiment-${id}.csv` }),
    scope.region(".row", () => actions(result, results())),
  );
}

const sentence = (text) => capital(text).replace(/\.?$/, ".");
const cautionOf = ({ caution }) => caution && h("p.attention", h("strong", "Caution: "), `${caution}.`);

function comparison(result) {
  const columns = [
    { title: "", class: "tight", cell: (row) => row.what },
    { title: "Old", class: "muted", cell: (row) => row.old },
    { title: "New", cell: (row) => h(row.old === row.new ? "span" : "strong", row.new) },
  ];
  return table(columns, result.comparison, (row) => row.what);
}

/** A row for each pv, and a column for each set point that is stepped. */
function responses(scope, { time, steps }) {
  const pvs = [...new Set(steps.map((one) => one.pv))];
  const figure = ({ step, pv, old, new: proposed }) => {
    const axes = [
      { ...AXIS, values: (_, ticks) => ticks.map((tick) => `${significant(tick)} s`) },
      { ...VALUE_AXIS, size: 48, space: 24 },
    ];
    const options = { pens: [PENS.old, PENS.new], axes, scales: { x: { time: false } }, cursor: { show: false } };
    const caption = pv === step ? `${pv} follows its set point` : `${pv}, disturbed by ${step}`;
    return h(
      "figure",
      h("figcaption", caption),
      chart(scope, options, [time, old ?? time.map(() => null), proposed]).element,
    );
  };
  const inRows = pvs.flatMap((pv) => steps.filter((one) => one.pv === pv));
  const key = (pen, label) => h("span.entry", swatch(pen), label);
  return h(
    ".responses",
    h(
      ".legend",
      h("strong", "Predicted unit steps"),
      key(PENS.old, steps[0].old ? "Old" : "Old: unstable"),
      key(PENS.new, "New"),
    ),
    h(".grid", { style: { "--columns": pvs.length } }, inRows.map(figure)),
  );
}

function actions(result, results) {
  const overlaps = (other) => other.loops.some((loop) => result.loops.includes(loop));
  const busy = live.picture.experiments.some(overlaps) && "An experiment or a trial is running on these loops";
  const button = (label, inhibitReason, onclick) =>
    h("button.primary", { "data-key": label, onclick, ...guarded("engineer", inhibitReason) }, label);
  if (standing(result) === "on trial") return null;
  if (result.outcome !== "applied") return result.proposes && button("Apply…", busy, () => confirmApply(result));
  const later = results.find(
    (other) => other.outcome === "applied" && other.applied > result.applied && overlaps(other),
  );
  const reason = busy || (later && `Roll back experiment ${later.id} first`);
  return [
    standing(result) === "untried" && button("Try…", reason, () => confirmTrial(result)),
    button("Roll back…", reason, () => confirmRollBack(result)),
  ];
}

function confirmTrial(result) {
  confirm({
    title: `Try experiment ${result.id} on ${result.name}`,
    body: () => h("p", `This tuning is in service but untried. Put its loops in auto first. ${TRIAL}`),
    verb: "Try",
    act: () => command("tuning/apply", { id: result.id }).then(() => ""),
  });
}

function confirmApply(result) {
  const accepted = h("input", { type: "checkbox", onchange: redraw });
  confirm({
    title: `Apply experiment ${result.id} to ${result.name}`,
    body: () => [
      cautionOf(result),
      h("p", `The new tuning goes into service without a bump. ${TRIAL}`),
      comparison(result),
    ],
    entry: result.caution && h("label.row", accepted, "Apply it in spite of the caution"),
    ready: () => !result.caution || accepted.checked,
    verb: "Apply",
    act: () => command("tuning/apply", { id: result.id }).then(() => ""),
  });
}

function confirmRollBack(result) {
  confirm({
    title: `Roll back experiment ${result.id} on ${result.name}`,
    body: () => [h("p", "The old tuning goes back into service without a bump."), comparison(result)],
    verb: "Roll back",
    act: () =>
      command("tuning/roll-back", { name: result.name }).then(() => `The old tuning of ${result.name} is back`),
  });
}
