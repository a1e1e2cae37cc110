/** What the charts of measurements over time share: units, samples and shaded periods. */

import { axis, colour, drawChart } from "./charts.js";
import { HOUR } from "./time_axis.js";

const UNITS = {
  delay: { title: "delay (ms)", scale: 1, rangemode: "normal" },
  "packet loss": { title: "packet loss (%)", scale: 100, rangemode: "tozero" },
  throughput: { title: "throughput (Gbit/s)", scale: 1e-9, rangemode: "tozero" },
};

/** Plotly would show a number as local time, and shows a text as it is. */
export function chartTime(ms) {
  return new Date(ms).toISOString().slice(0, 19);
}

/** Return a measured value in the unit of its metric's axis. */
export function inAxisUnit(value, metric) {
  return value * UNITS[metric].scale;
}

/** Return the points of a series, whose `steps` are the seconds from each sample to the next, beginning in 1970. */
export function pointsOf(series, metric) {
  let seconds = 0;
  const x = series.steps.map((step) => {
    seconds += step;
    return chartTime(seconds * 1000);
  });
  return { x, y: series.values.map((value) => inAxisUnit(value, metric)) };
}

export function firstTimeOf(series) {
  return series.steps[0] * 1000;
}

/** Return a shape that shades a period, behind the samples. `fill` names a colour of the style sheets. */
export function band(start, end, fill, settings = {}) {
  const extent = { x0: chartTime(start), x1: chartTime(end), yref: "paper", y0: 0, y1: 1 };
  return { type: "rect", layer: "below", ...extent, fillcolor: colour(fill), line: { width: 0 }, ...settings };
}

/** Return a band for each fault that reaches into a chart which begins at `from`. */
export function faultBands(faults, from) {
  const line = { width: 1, color: colour("fault-edge") };
  const shown = faults.filter((fault) => fault.end >= from);
  return shown.map((fault) => band(Math.max(fault.start, from), fault.end, "fault-band", { line }));
}

/** A chart of one moment would get an axis of milliseconds, so it is given an hour on each side. */
function timeRangeOf(traces) {
  const times = new Set(traces.flatMap((trace) => trace.x));
  if (times.size !== 1) {
    return {};
  }
  const only = Date.parse(`${traces[0].x[0]}Z`);
  return { range: [chartTime(only - HOUR), chartTime(only + HOUR)] };
}

export function drawTimeChart(canvas, metric, traces, shapes) {
  const { title, rangemode } = UNITS[metric];
  const xaxis = axis("time (UTC)", { type: "date", ...timeRangeOf(traces) });
  drawChart(canvas, traces, { shapes, xaxis, yaxis: axis(title, { rangemode }) });
}
