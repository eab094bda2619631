// The look of every chart, and its fit into the space that the page gives it.

import { h } from "../dom.js";
import { fixed, significant } from "../format.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

// Red, orange, yellow and purple are kept for alarms and bad data.
export const PENS = {
  pv: { stroke: "#1d2733", width: 1.75 },
  sp: { stroke: "#3f7d6b", width: 1.5, dash: [6, 4], stepped: true },
  mv: { stroke: "#4f76a3", width: 1.5 },
  old: { stroke: "#8b939c", width: 1.75, dash: [6, 4] },
  new: { stroke: "#1d2733", width: 2 },
};
export const MORE_PENS = ["#1d2733", "#4f76a3", "#3f7d6b", "#8a7356"].map((stroke) => ({ stroke, width: 1.5 }));
MORE_PENS.push(...MORE_PENS.map((pen) => ({ ...pen, dash: [6, 4] })));

export const FONT = getComputedStyle(document.documentElement).fontFamily;
export const AXIS = {
  font: `12px ${FONT}`,
  stroke: "#565f69",
  grid: { stroke: "#e1e4e7", width: 1 },
  ticks: { show: false },
  gap: 6,
  size: 26,
};
export const VALUE_AXIS = { ...AXIS, size: 58, space: 32, values: tickLabels };

/** All with the same decimals. */
function tickLabels(plot, ticks, axis, space, step) {
  const decimals = [0, 1, 2, 3, 4, 5].find((places) => Number(step.toFixed(places)) === step);
  return ticks.map((tick) => (decimals == null ? significant(tick, 7) : fixed(tick, decimals)));
}

/** Gives {element, plot}. The element takes its size from the style sheet. */
export function chart(scope, { pens, ...options }, data) {
  const element = h(".chart");
  const series = pens.map(({ stroke, width, dash, stepped }) => ({
    stroke,
    width,
    dash: dash?.map((length) => length * devicePixelRatio),
    paths: stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
    points: { show: false },
  }));
  const frame = { width: 300, height: 100, padding: [8, 16, 0, 0], legend: { show: false }, series: [{}, ...series] };
  const plot = new uPlot({ ...frame, ...options }, data, element);
  const resizing = new ResizeObserver(
    ([
      {
        contentRect: { width, height },
      },
    ]) => width && plot.setSize({ width, height }),
  );
  resizing.observe(element);
  scope.onClose(() => {
    resizing.disconnect();
    plot.destroy();
  });
  return { element, plot };
}

export function swatch({ stroke, dash }) {
  return h("span.swatch", { style: { "border-color": stroke, "border-top-style": dash ? "dashed" : "solid" } });
}
