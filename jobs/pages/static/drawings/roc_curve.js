/** A classifier's ROC curve, over the diagonal that guessing would give. */

import { axis, colour, drawChart } from "./charts.js";

/** Each point has the rates of false and of true positives. */
export function drawRocCurve(holder, { points }) {
  const guessing = {
    x: [0, 1],
    y: [0, 1],
    mode: "lines",
    hoverinfo: "skip",
    line: { dash: "dot", width: 1, color: colour("soft") },
  };
  const curve = {
    x: points.map(([falsePositives]) => falsePositives),
    y: points.map(([, truePositives]) => truePositives),
    mode: "lines+markers",
    hoverinfo: "x+y",
    line: { color: colour("outward-0") },
  };
  const rateAxis = (title) => axis(title, { range: [-0.03, 1.03], tickformat: ".0%" });
  const layout = { xaxis: rateAxis("false positives"), yaxis: rateAxis("true positives") };
  drawChart(holder.querySelector(".canvas"), [guessing, curve], layout);
}
