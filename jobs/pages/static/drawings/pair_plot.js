/** One metric of all the links between two places. The two directions differ in their markers. */

import { colour } from "./charts.js";
import { drawTimeChart, faultBands, firstTimeOf, pointsOf } from "./time_chart.js";

/** `colours` names a colour of the style sheets for each series, as the key beside the chart shows it. */
export function drawPairPlot(holder, { metric, series, colours, faults }) {
  const traces = series.map((samples, number) => ({
    ...pointsOf(samples, metric),
    mode: metric === "throughput" ? "lines+markers" : "markers", // Throughput tests are few and far apart.
    hoverinfo: "x+y",
    line: { width: 1 },
    marker: { size: 5, color: colour(colours[number]), symbol: samples.back ? "diamond-open" : "circle" },
  }));
  const from = Math.min(...series.map(firstTimeOf));
  drawTimeChart(holder.querySelector(".canvas"), metric, traces, faultBands(faults, from));
}
