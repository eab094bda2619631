// One pane of a trend: pens that share a unit, with their legend.

import { h, patch } from "../dom.js";
import { clock, day, isRange, localIso, moment } from "../format.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { AXIS, chart, FONT, PENS, swatch, VALUE_AXIS } from "./chart.js";
import { describe, quantity, readout } from "./readout.js";

/** The scale spans at minSpan this share of the signal's range, so that noise does not look like an upset. */
const MIN_SCALE = 0.02;
const MIN_DRAG = 8;

/** `trend` has the `window()`, `gaps()`, `isHeld()`, `zoomTo(start, end)`, and a `key` that ties its cursors. */
export function trendPane(scope, { pens, weight = 1, limits = [] }, trend, isLast) {
  const legend = h(".legend");
  const range = describe(pens[0].path).range;
  const { element, plot } = chart(
    scope,
    {
      pens,
      scales: { x: { range: trend.window }, y: { range: (_, low, high) => scale(low, high, range) } },
      axes: [{ ...AXIS, space: 90, size: isLast ? AXIS.size : 8, values: isLast ? timeLabels : () => [] }, VALUE_AXIS],
      cursor: {
        y: false,
        sync: { key: trend.key, filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        bind: { mousedown: () => null, dblclick: () => null },
        points: { size: 6 },
      },
      hooks: { setCursor: [drawLegend], drawAxes: [(plot) => drawMarks(plot, trend.gaps(), limits)] },
    },
    [[], ...pens.map(() => [])],
  );
  selectByDragging(plot, trend.zoomTo);

  function drawLegend({ cursor: { idx }, data }) {
    const pointed = idx != null && data[0][idx] != null;
    const valueOf = (pen, index) =>
      pointed ? h("span.readout", quantity(pen.path, data[index + 1][idx])) : readout(pen.path);
    const entries = pens.map((pen, index) =>
      h("span.entry", swatch(pen), h("span.label", pen.label), valueOf(pen, index)),
    );
    patch(legend, [entries, h("time", pointed ? moment(data[0][idx]) : trend.isHeld() && "present values")]);
  }

  function draw(columns) {
    plot.setData(columns);
    drawLegend(plot);
  }

  return { element: h(".pane", { style: { "flex-grow": weight } }, legend, element), draw };
}

function scale(low, high, range) {
  if (low == null) return isRange(range) ? range : [0, 1];
  const minSpan = MIN_SCALE * (isRange(range) ? range[1] - range[0] : Math.abs(high) || 1);
  const missing = Math.max(minSpan - (high - low), 0) / 2;
  return uPlot.rangeNum(low - missing, high + missing, 0.1, true);
}

function timeLabels(plot, ticks, axis, space, step) {
  if (step < 1) return ticks.map((time) => localIso(time).slice(14, step < 0.1 ? 23 : 21));
  if (step < 60) return ticks.map(clock);
  return ticks.map((time) => (clock(time) === "00:00:00" ? day(time) : clock(time).slice(0, 5)));
}

/** Where nothing was recorded, and why; and the alarm limits. */
function drawMarks(plot, gaps, limits) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  Object.assign(ctx, { font: `${12 * devicePixelRatio}px ${FONT}`, textAlign: "center", textBaseline: "middle" });
  for (const { start, end, reason } of gaps) {
    const from = Math.max(plot.valToPos(start, "x", true), bbox.left);
    const to = Math.min(plot.valToPos(end, "x", true), bbox.left + bbox.width);
    if (to < from) continue;
    ctx.fillStyle = "#e7dfee";
    ctx.fillRect(from, bbox.top, Math.max(to - from, 1), bbox.height);
    ctx.fillStyle = AXIS.stroke;
    if (ctx.measureText(reason).width < to - from) ctx.fillText(reason, (from + to) / 2, bbox.top + bbox.height / 2);
  }
  Object.assign(ctx, { fillStyle: PENS.old.stroke, textAlign: "left", textBaseline: "bottom" });
  for (const limit of limits) {
    const height = Math.round(plot.valToPos(limit, "y", true));
    ctx.fillRect(bbox.left, height, bbox.width, devicePixelRatio);
    ctx.fillText(" alarm limit", bbox.left, height);
  }
  ctx.restore();
}

/** With pointer events, since uPlot's own selection knows only the mouse. */
function selectByDragging(plot, zoomTo) {
  let anchor = null;
  const place = (event) => Math.min(Math.max(event.offsetX, 0), plot.over.clientWidth);
  const select = (from, to) =>
    plot.setSelect({ left: from, width: to - from, top: 0, height: plot.over.clientHeight }, false);
  const ends = (event) => [anchor, place(event)].sort((a, b) => a - b);
  plot.over.onpointerdown = (event) => {
    anchor = place(event);
    plot.over.setPointerCapture(event.pointerId);
  };
  plot.over.onpointermove = (event) => anchor != null && select(...ends(event));
  plot.over.onpointerup = (event) => {
    const [from, to] = ends(event);
    if (anchor != null && to - from >= MIN_DRAG) zoomTo(plot.posToVal(from, "x"), plot.posToVal(to, "x"));
  };
  plot.over.onlostpointercapture = () => {
    anchor = null;
    select(0, 0);
  };
}
