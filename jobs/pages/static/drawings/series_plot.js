/** One series with its baseline, its faults, and the periods that were compared to flag one of them. */

import { colour } from "./charts.js";
import { band, drawTimeChart, faultBands, firstTimeOf, inAxisUnit, pointsOf } from "./time_chart.js";

const LEAST_SUBJECT_SHARE = 0.25; // A subject is drawn at least this share of its length, so that it can be seen.
const MOST_LARGE_MARKERS = 200;

/** The interval, the referent and the subject differ in height and outline as well as in colour. */
function findingBands(finding, subjectLength) {
  const interval = band(finding.start, finding.end, "interval-band");
  if (finding.referent === null) {
    return [interval];
  }
  const judgedUntil = Math.min(finding.detected, finding.end);
  const subjectEnd = Math.max(judgedUntil, finding.subject + LEAST_SUBJECT_SHARE * subjectLength);
  const outlined = { y0: 0.02, y1: 0.98, line: { width: 1.5, dash: "dot", color: colour("ink") } };
  return [
    band(finding.referent, finding.start, "referent-band"),
    interval,
    band(finding.subject, subjectEnd, "subject-band", outlined),
  ];
}

function baselineTrace(level, times) {
  const line = { dash: "dash", width: 1, color: colour("ink") };
  return { x: [times[0], times.at(-1)], y: [level, level], name: "baseline", mode: "lines", hoverinfo: "skip", line };
}

export function drawSeriesPlot(holder, { metric, series, baseline, finding, faults, subject }) {
  const points = pointsOf(series, metric);
  const marker = { size: points.x.length > MOST_LARGE_MARKERS ? 4 : 6, color: colour("outward-0") };
  const traces = [{ ...points, name: "measured", mode: "markers", hoverinfo: "x+y", marker }];
  if (baseline !== null) {
    traces.push(baselineTrace(inAxisUnit(baseline, metric), points.x));
  }
  const shapes = faultBands(faults, firstTimeOf(series));
  if (finding) {
    shapes.push(...findingBands(finding, subject));
  }
  drawTimeChart(holder.querySelector(".canvas"), metric, traces, shapes);
}
