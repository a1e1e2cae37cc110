/** The mesh at one tick: a cell for the worst link from each site to each other, with the most unwell sites first. */

import { CONDITIONS, UNTESTED, letterAt, totalWeight, worseOf } from "./conditions.js";
import { clamp, svg } from "./elements.js";
import { drawSiteGrid } from "./site_grid.js";
import { marginFor } from "./site_names.js";

const SMALLEST_CELL = 12;
const LARGEST_CELL = 26;

// Each site is scored as if it had this many more healthy links, or a site with one bad link would come first.
const ASSUMED_HEALTHY_LINKS = 3;

/** Return the most urgent letter that any of the grids has, by sending and receiving site. */
function worstLetters(sites, grids) {
  const worstAt = (from, to) => grids.map((grid) => letterAt(grid.rows[from], to)).reduce(worseOf, UNTESTED);
  return sites.map((_, from) => sites.map((_, to) => worstAt(from, to)));
}

/** Given the letters of each site, return the numbers of the sites that are tested, the most unwell first. */
function worstFirst(lettersBySite) {
  const tested = lettersBySite.map((letters) => letters.filter((letter) => letter !== UNTESTED));
  const scores = tested.map((letters) => totalWeight(letters) / (letters.length + ASSUMED_HEALTHY_LINKS));
  const sites = [...tested.keys()].filter((site) => tested[site].length);
  return sites.sort((site, other) => scores[other] - scores[site]);
}

/** Return the width beyond which a grid of these sites would not grow. */
export function widestGrid(sites) {
  return marginFor(sites, Infinity) + LARGEST_CELL * sites.length;
}

/**
 * Draw the worst of some grids. Unless `everySite` is set, only as many sites are shown as fit the canvas.
 * @returns {{height: number, cellSize: number, leavesSitesOut: boolean}}
 */
export function drawConditionGrid(canvas, { sites, grids, everySite }, targets) {
  const letters = worstLetters(sites, grids);
  const senders = worstFirst(letters);
  const receivers = worstFirst(sites.map((_, to) => letters.map((row) => row[to])));

  const margin = marginFor(sites, canvas.clientWidth);
  const room = canvas.clientWidth - margin;
  const fitting = Math.floor(room / SMALLEST_CELL);
  const leavesSitesOut = !everySite && receivers.length > fitting;
  const rows = leavesSitesOut ? senders.slice(0, fitting) : senders;
  const columns = leavesSitesOut ? receivers.slice(0, fitting) : receivers;
  const cellSize = clamp(Math.floor(room / columns.length), SMALLEST_CELL, LARGEST_CELL);

  function cell(from, to, box) {
    const { name, fill } = CONDITIONS[letters[from][to]];
    return { title: name, shapes: [svg("rect", { ...box, fill })] };
  }

  const layout = { rows, columns, margin, cellWidth: cellSize, cellHeight: cellSize };
  const height = drawSiteGrid(canvas, { kind: "conditions", label: "Sites by sites", sites, cell, ...layout }, targets);
  return { height, cellSize, leavesSitesOut };
}
