/**
 * What the charts share. They are drawn by Plotly, which the page loads as a global.
 *
 * Plotly reads tags in its texts, so no name of a host or a site is ever given to it.
 */

import { html } from "./elements.js";

const OPTIONS = { displayModeBar: false };
const TRANSPARENT = "rgba(0, 0, 0, 0)";

/** Return the present value of a colour of the style sheets, such as "ink", in a form that Plotly reads. */
export function colour(name) {
  const probe = html("span", { style: `color: var(--${name})` });
  document.body.append(probe);
  const value = getComputedStyle(probe).color;
  probe.remove();
  return value;
}

/** Return an axis with a title, in the page's colours. */
export function axis(title, settings) {
  const line = colour("line");
  return { title: { text: title }, gridcolor: line, linecolor: line, zeroline: false, automargin: true, ...settings };
}

/** Draw a chart at the size of its canvas. If the canvas has one already, the reader's zoom is kept. */
export function drawChart(canvas, traces, layout) {
  const common = {
    width: canvas.clientWidth,
    height: canvas.clientHeight,
    font: { family: "system-ui, sans-serif", size: 12, color: colour("soft") },
    paper_bgcolor: TRANSPARENT,
    plot_bgcolor: TRANSPARENT,
    margin: { l: 48, r: 8, t: 8, b: 40 },
    showlegend: false,
    uirevision: "kept",
  };
  if (matchMedia("(pointer: coarse)").matches) {
    common.dragmode = false; // A finger that crosses a chart should scroll the page.
  }
  Plotly.react(canvas, traces, { ...common, ...layout }, OPTIONS);
}

export function disposeCharts(root) {
  for (const chart of root.querySelectorAll(".js-plotly-plot")) {
    Plotly.purge(chart);
  }
}
