/** A study's series or scores over time, with the flagged periods shaded. */

import { axis, colour, drawChart } from "./charts.js";
import { chartTime } from "./time_chart.js";

const MARGIN = { l: 48, r: 8, t: 4, b: 36 }; // It is the same for all charts, so that their times line up.
const MOST_MARKED_POINTS = 120;
const MOST_POWERS = 4; // A logarithmic axis names at most so many powers of ten on each side of zero.

/** Return the function that gives a value's height. The function asinh is linear near zero, and logarithmic beyond. */
function heightFunction(linearWithin) {
  return (value) => (value === null || linearWithin === null ? value : Math.asinh(value / linearWithin));
}

function shortNumber(value) {
  return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 1 });
}

/** Return the settings that name the powers of ten on a logarithmic axis. */
function logarithmicTicks({ lines, linear_within: linearWithin }) {
  const largest = Math.max(...lines.map((line) => Math.max(...line.values.map(Math.abs))));
  const powerCount = Math.log10(largest / linearWithin);
  const stride = Math.ceil(powerCount / MOST_POWERS);
  const ticks = [0];
  for (let power = stride - 1; power <= powerCount + 1; power += stride) {
    const size = linearWithin * 10 ** power;
    ticks.push(size, -size);
  }
  return { tickvals: ticks.map(heightFunction(linearWithin)), ticktext: ticks.map(shortNumber) };
}

function timesOf(line) {
  let seconds = 0;
  return line.steps.map((step) => {
    seconds += step;
    return chartTime(seconds * 1000);
  });
}

/** Return the positions of the points that get a dot: all of a short line, and else those that no line would show. */
function dottedPositions({ values, is_threshold: isThreshold }) {
  const isShort = values.length <= MOST_MARKED_POINTS && !isThreshold;
  const isAlone = (position) => (values[position - 1] ?? values[position + 1] ?? null) === null;
  return [...values.keys()].filter((position) => isShort || isAlone(position));
}

function tracesOf(line, heightOf) {
  const times = timesOf(line);
  const heights = line.values.map(heightOf);
  const color = colour(line.colour);
  const stroke = {
    x: times,
    y: heights,
    customdata: line.values,
    mode: "lines",
    opacity: 0.85,
    hovertemplate: "%{x|%Y-%m-%d %H:%M}: %{customdata}<extra></extra>",
    line: { color, width: 1.25, dash: line.is_threshold ? "4px,3px" : "solid" },
  };
  const dotted = dottedPositions(line);
  const dots = {
    x: dotted.map((position) => times[position]),
    y: dotted.map((position) => heights[position]),
    mode: "markers",
    hoverinfo: "skip",
    marker: { color, size: 4 },
  };
  return [stroke, dots];
}

/** Return one shape for all the periods, since Plotly is slow with hundreds. Its edge keeps a short period visible. */
function shading(periods) {
  const inPath = (ms) => chartTime(ms).replace("T", "_");
  const path = periods.map(([start, end]) => `M${inPath(start)},0H${inPath(end)}V1H${inPath(start)}Z`).join("");
  const fill = colour("interval-band");
  return { type: "path", path, yref: "paper", layer: "below", fillcolor: fill, line: { width: 1, color: fill } };
}

/** Give the other charts of the holder's group the time range that its own chart has now. */
function shareZoom(holder) {
  const range = holder.querySelector(".canvas").layout.xaxis.range;
  for (const other of document.querySelectorAll(`[data-zoom-group="${holder.dataset.zoomGroup}"]`)) {
    other.dataset.range = JSON.stringify(range);
    if (other !== holder) {
      other.dispatchEvent(new Event("change"));
    }
  }
}

function draw(holder, { chart, timeline }) {
  const checkboxes = holder.querySelectorAll("input");
  const shownLines = chart.lines.filter((_, number) => checkboxes[number].checked);
  const heightOf = heightFunction(chart.linear_within);
  // The line that matters most comes first, and is drawn on top.
  const traces = shownLines.toReversed().flatMap((line) => tracesOf(line, heightOf));

  const whole = [chartTime(timeline.start), chartTime(timeline.end)];
  const range = holder.dataset.range ? JSON.parse(holder.dataset.range) : whole;
  const autorangeoptions = { minallowed: whole[0], maxallowed: whole[1] };
  const ticks = chart.linear_within === null ? { exponentformat: "SI" } : logarithmicTicks(chart);
  drawChart(holder.querySelector(".canvas"), traces, {
    margin: MARGIN,
    uirevision: null, // The holder keeps the zoom.
    shapes: timeline.flagged.length ? [shading(timeline.flagged)] : [],
    xaxis: axis("", { type: "date", range, autorangeoptions, automargin: false }),
    yaxis: axis("", { fixedrange: true, automargin: false, ...ticks }),
  });
}

export function drawStudyChart(holder, data) {
  const canvas = holder.querySelector(".canvas");
  const isNew = !canvas.layout;
  draw(holder, data);
  if (isNew) {
    holder.addEventListener("change", () => draw(holder, data));
    canvas.on("plotly_relayout", () => shareZoom(holder));
  }
}
