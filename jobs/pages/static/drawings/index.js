/**
 * The drawings of the pages and of the report.
 *
 * The macros of templates/drawings.html write a holder for each drawing. A holder names its kind in `data-drawing`,
 * carries its data as JSON, and has one or more elements of the class `canvas`, which the modules here fill.
 */

import { disposeCharts } from "./charts.js";
import { drawHeatStrip } from "./heat_strip.js";
import { drawComparedTests, drawHopUse } from "./hourly_plots.js";
import { restoreFocus } from "./keyboard.js";
import { drawMesh } from "./mesh.js";
import { drawPairPlot } from "./pair_plot.js";
import { drawPathGraph } from "./path_graph.js";
import { drawRocCurve } from "./roc_curve.js";
import { drawRouterMap } from "./router_map.js";
import { drawSeriesPlot } from "./series_plot.js";
import { drawStudyChart } from "./study_chart.js";
import { drawPeersTimeline } from "./timeline.js";
import { drawValueGrid } from "./value_grid.js";
import { drawWeekGrid } from "./week_grid.js";

/**
 * @typedef {object} Targets Where the parts of a drawing lead. Each function returns an address.
 * @property {(name: string) => string} site
 * @property {(a: string, b: string) => string} pair
 * @property {(id: string) => string} incident
 * @property {(name: string) => string} [hop] Only the live pages have pages of hops.
 * @property {(ms: number) => string} [time] It is absent where the past cannot be shown.
 */

const DRAWERS = {
  mesh: drawMesh,
  peers: drawPeersTimeline,
  values: drawValueGrid,
  strip: drawHeatStrip,
  paths: drawPathGraph,
  series: drawSeriesPlot,
  pair: drawPairPlot,
  roc: drawRocCurve,
  week: drawWeekGrid,
  use: drawHopUse,
  tests: drawComparedTests,
  routers: drawRouterMap,
  study: drawStudyChart,
};

function isVisible(holder) {
  const isFoldedAway = holder.checkVisibility?.() === false;
  return holder.clientWidth > 0 && !isFoldedAway;
}

/**
 * Draw every visible holder under `root` at its own width, in place of what it showed before.
 * @param {ParentNode} root
 * @param {Targets} targets
 */
export function drawAll(root, targets) {
  const holders = [...root.querySelectorAll("[data-drawing]")].filter(isVisible);
  for (const holder of holders) {
    const draw = DRAWERS[holder.dataset.drawing];
    const data = JSON.parse(holder.querySelector("script").textContent);
    draw(holder, data, targets);
  }
  restoreFocus(root);
}

/** Free what the drawings under `root` hold. Call it before `root` is emptied or removed. */
export function disposeAll(root) {
  disposeCharts(root);
}
