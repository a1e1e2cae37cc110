// Why one interval was flagged. No host or site name goes to the chart library, which reads tags in its texts.

const AXES = {
  delay: { title: "delay (ms)", scale: 1 },
  "packet loss": { title: "packet loss (%)", scale: 100 },
  throughput: { title: "throughput (Gbit/s)", scale: 1e-9 },
};
const PLOT_OPTIONS = { displayModeBar: false, responsive: true };
const PLOT_FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c2530" };
const plotTime = (ms) => new Date(ms).toISOString().slice(0, 19);

/** The three periods differ in name, height and outline as well as in colour. */
function shading(finding, subjectLength) {
  const band = (name, from, to, y0, y1, fillcolor, dash) => ({
    type: "rect", name, showlegend: true, layer: "below", yref: "paper", x0: plotTime(from), x1: plotTime(to),
    y0, y1, fillcolor, line: { width: dash ? 1.5 : 0, dash: dash || "solid", color: "#1c2530" },
  });
  if (finding.start === undefined) return [];
  const bands = [band("interval", finding.start, finding.end, 0, 1, "rgba(230,140,30,0.25)")];
  if (finding.referent !== null) {
    const subjectEnd = Math.max(Math.min(finding.detected, finding.end), finding.subject + subjectLength / 4);
    bands.unshift(band("referent", finding.referent, finding.start, 0, 1, "rgba(11,95,165,0.08)"));
    bands.push(band("subject", finding.subject, subjectEnd, 0.02, 0.98, "rgba(28,37,48,0.10)", "dot"));
  }
  return bands;
}

function pointsOf(series, axis) {
  let seconds = 0;
  return { x: series.steps.map((step) => plotTime((seconds += step) * 1000)), y: series.values.map((value) => value * axis.scale) };
}

/** The faults of a metric that reach into a plot which begins at `from`. */
const faultBands = (faults, metric, from) => faults.filter((each) => each.metric === metric && plotTime(each.end) >= from).map((each, n) => ({
  type: "rect", name: "fault", showlegend: !n, layer: "below", yref: "paper", y0: 0, y1: 1, x0: [from, plotTime(each.start)].sort()[1], x1: plotTime(each.end),
  fillcolor: "rgba(230,140,30,0.18)", line: { width: 1, color: "rgba(230,140,30,0.6)" },
}));

function plot(box, traces, axis, shapes, showlegend = true) {
  Plotly.newPlot(box, traces, {
    font: PLOT_FONT, margin: { l: 54, r: 10, t: showlegend ? 28 : 8, b: 56 }, shapes, showlegend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { type: "date", title: { text: "time (UTC)" } }, yaxis: { title: { text: axis.title }, zeroline: false, rangemode: axis.scale === 1 ? "normal" : "nonnegative" },
  }, PLOT_OPTIONS);
}

function plotSeries(box, finding, subjectLength, faults = []) {
  const axis = AXES[finding.metric], { x, y } = pointsOf(finding.series, axis);
  const baseline = finding.baseline * axis.scale;
  const traces = [
    { x, y, name: "measured", mode: "markers", marker: { size: 4, color: "#0b5fa5" } },
    { x: [x[0], x.at(-1)], y: [baseline, baseline], name: "baseline", mode: "lines", hoverinfo: "skip",
      line: { dash: "dash", width: 1, color: "#1c2530" } },
  ];
  if (finding.baseline === null) traces.pop();
  const others = faults.filter((each) => each.start !== finding.start);
  plot(box, traces, axis, [...faultBands(others, finding.metric, x[0]), ...shading(finding, subjectLength)]);
}

function plotRoc(box, points) {
  const range = [-0.03, 1.03];
  Plotly.newPlot(box, [
    { x: [0, 1], y: [0, 1], mode: "lines", line: { dash: "dot", width: 1, color: "#55616f" }, hoverinfo: "skip" },
    { x: points.map((p) => p[0]), y: points.map((p) => p[1]), mode: "lines+markers", name: "", line: { color: "#0b5fa5" } },
  ], {
    font: PLOT_FONT, margin: { l: 52, r: 10, t: 6, b: 40 }, showlegend: false,
    xaxis: { range, tickformat: ".0%", title: { text: "false positives (% of referent)" } },
    yaxis: { range, tickformat: ".0%", title: { text: "true positives (%)" } },
  }, PLOT_OPTIONS);
}

function detectorTable(detectors) {
  const number = (value) => (value === null ? "–" : Math.abs(value) >= 1000 ? "1000+" : value.toFixed(2));
  const row = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  const rows = detectors.map(([name, score, threshold, flagged]) =>
    row("td", [name, number(score), number(threshold), flagged ? "✓ yes" : "no"]));
  return element("table", {}, row("th", ["Detector", "Score", "Threshold", "Flagged"]), ...rows);
}

function showFinding(finding, holder, subjectLength, faults = []) {
  const none = (text) => element("p", { class: "hint" }, text);
  const part = (title, ...content) => element("div", {}, element("h3", {}, title), ...content);
  const pooled = finding.evidence.includes("pooled"), signs = finding.evidence.filter((each) => each !== "pooled");
  const plotted = finding.series && finding.series.values.length > 0;
  const series = plotted
    ? element("div", { class: "series", role: "img", "aria-label": finding.summary })
    : none("The measurements are not at hand.");
  const roc = finding.roc.length
    ? element("div", { class: "roc", role: "img", "aria-label": `ROC curve with area ${finding.auc}` })
    : none("No classifier ran.");
  const bars = finding.importances.flatMap(([feature, share]) => [
    `${feature}: ${Math.round(100 * share)}%`, element("div", { class: "bar", style: `width:${100 * share}%` }),
  ]);
  const facts = [`Detected at ${moment(finding.detected)} UTC.`];
  if (signs.length) facts.push(`Evidence: ${signs.join(", ")}.`);
  if (pooled) facts.push("This link alone has too little proof; it was proved with its place.");
  if (plotted && finding.series.link !== finding.link) facts.push(`Shown: ${finding.series.link}.`);
  if (plotted && finding.series.of > finding.series.values.length) {
    facts.push(`${finding.series.values.length} of ${finding.series.of} samples drawn.`);
  }
  holder.append(
    element("p", {}, finding.summary, " ", element("span", { class: "hint" }, facts.join(" ")), " ",
      finding.run ? element("a", { href: finding.run, rel: "noreferrer" }, "MLflow run") : null),
    series,
    finding.reading ? element("p", { class: "reading" }, finding.reading, " ", finding.model
      ? element("a", { href: finding.model, rel: "noreferrer" }, "Its window, curves and model")
      : element("span", { class: "hint" }, `No model was kept. To make it: meshsift model ${finding.id.slice(0, 8)}`)) : "",
    element("div", { class: "why" },
      part("Detectors", finding.detectors.length ? detectorTable(finding.detectors) : none("None ran.")),
      part("Importances", ...bars, none(!bars.length ? "No classifier ran." : finding.importances.length === 1 ? "Nothing else was measured to weigh against it."
        : `How much of the difference each one shows.${finding.beatsChance ? "" : " Below chance, they are only a hint."}`)),
      part(finding.auc === null ? "ROC curve" : `ROC curve (area ${finding.auc.toFixed(2)})`, roc)),
  );
  if (plotted) plotSeries(series, finding, subjectLength, faults);
  if (finding.roc.length) plotRoc(roc, finding.roc);
}
