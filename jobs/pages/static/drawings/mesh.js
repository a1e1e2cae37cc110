/** The mesh in two pictures, the grid and the timeline, with the buttons that choose what they show. */

import { drawConditionGrid, widestGrid } from "./condition_grid.js";
import { clamp } from "./elements.js";
import { AXIS_HEIGHT } from "./time_axis.js";
import { LEAST_ROW_HEIGHT, drawTimeline } from "./timeline.js";

const SIDE_BY_SIDE_FROM = 1100;
const LEAST_GRID_WIDTH = 460; // Its heading and its tabs need this much.
const MOST_GRID_SHARE = 0.6;
const LEAST_TIMELINE_ROWS = 16;
const WORST_OF_ALL = "";

/** What the reader has chosen. It is kept here because a refresh replaces the page's elements. */
const chosen = { grid: WORST_OF_ALL, everySite: false };

function arrange(holder, sites) {
  const room = holder.clientWidth;
  const gridWidth = clamp(widestGrid(sites), LEAST_GRID_WIDTH, Math.floor(room * MOST_GRID_SHARE));
  holder.classList.toggle("side-by-side", room >= SIDE_BY_SIDE_FROM && !chosen.everySite);
  holder.style.setProperty("--grid-width", `${gridWidth}px`);
}

/** Mark the tab of the grid that is shown, and have each tab show its own. */
function updateTabs(holder, shownName, redraw) {
  for (const tab of holder.querySelectorAll("[data-grid]")) {
    tab.setAttribute("aria-pressed", tab.dataset.grid === shownName);
    tab.onclick = () => {
      chosen.grid = tab.dataset.grid;
      redraw();
    };
  }
}

function updateEverySiteButton(holder, leavesSitesOut, redraw) {
  const button = holder.querySelector(".every-site");
  button.hidden = !leavesSitesOut && !chosen.everySite;
  button.setAttribute("aria-pressed", chosen.everySite);
  button.onclick = () => {
    chosen.everySite = !chosen.everySite;
    redraw();
  };
}

export function drawMesh(holder, pictures, targets) {
  const { sites } = pictures;
  const { everySite } = chosen;
  const [gridCanvas, timelineCanvas] = holder.querySelectorAll(".canvas");
  arrange(holder, sites);

  const chosenGrid = pictures.grids.find((grid) => grid.name === chosen.grid);
  const grids = chosenGrid ? [chosenGrid] : pictures.grids;
  const grid = drawConditionGrid(gridCanvas, { sites, grids, everySite }, targets);

  // The timeline has as many rows as make it about as high as the grid.
  const rowHeight = Math.max(grid.cellSize, LEAST_ROW_HEIGHT);
  const fittingRows = Math.max(Math.floor((grid.height - AXIS_HEIGHT) / rowHeight), LEAST_TIMELINE_ROWS);
  const options = { noSiteLabel: "no one site", rowHeight, mostRows: everySite ? Infinity : fittingRows };
  const timeline = drawTimeline(timelineCanvas, pictures, options, targets);

  const redraw = () => drawMesh(holder, pictures, targets);
  updateTabs(holder, chosenGrid?.name ?? WORST_OF_ALL, redraw);
  updateEverySiteButton(holder, grid.leavesSitesOut || timeline.leavesSitesOut, redraw);
  holder.querySelector(".choose-a-time").hidden = !targets.time;
}
