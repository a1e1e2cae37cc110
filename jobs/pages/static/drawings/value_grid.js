/** Measured values as a grid. Every cell shows its number, so a large mesh scrolls sideways instead of shrinking. */

import { clamp, svg } from "./elements.js";
import { drawSiteGrid } from "./site_grid.js";
import { marginFor } from "./site_names.js";
import { BASELINE_DROP, widestOf } from "./text.js";

const CELL_HEIGHT = 22;
const CELL_PADDING = 6;
const WIDEST_CELL = 52;
const OUTSIDE_FLOOR_WEIGHT = 5; // In ordering the sites, breaking a floor counts for more than the worst shade.

function namedFields([from, to, text, shade, isOutsideFloor, number, floor]) {
  return { from, to, text, shade, isOutsideFloor, number, floor };
}

/** Return the numbers of the sites at one end of the cells ("from" or "to"), with the worst values first. */
function worstFirst(cells, end) {
  const totals = new Map();
  for (const cell of cells) {
    const total = totals.get(cell[end]) ?? { weight: 0, cells: 0 };
    total.weight += Math.max(cell.shade, 0) + (cell.isOutsideFloor ? OUTSIDE_FLOOR_WEIGHT : 0);
    total.cells += 1;
    totals.set(cell[end], total);
  }
  const scoreOf = (site) => totals.get(site).weight / (totals.get(site).cells + 1);
  return [...totals.keys()].sort((site, other) => scoreOf(other) - scoreOf(site) || site - other);
}

/** A value that cannot be true, such as a negative delay, has a negative shade. */
function appearanceOf(cell) {
  if (cell.shade < 0) {
    return "impossible";
  }
  return cell.isOutsideFloor ? "outside-floor" : `shade-${cell.shade}`;
}

function titleOf(cell) {
  if (cell.shade < 0) {
    return `${cell.text}, so a clock is wrong`;
  }
  if (cell.isOutsideFloor) {
    return cell.floor ? `${cell.text}, outside its floor of ${cell.floor}` : `${cell.text}, outside its floor`;
  }
  return cell.floor ? `${cell.text}, within its floor of ${cell.floor}` : cell.text;
}

function shapesOf(cell, box) {
  const middle = { x: box.x + box.width / 2, y: box.y + box.height / 2 + BASELINE_DROP };
  const number = svg("text", { ...middle, "text-anchor": "middle" }, cell.number);
  return [svg("g", { class: appearanceOf(cell) }, svg("rect", box), number)];
}

export function drawValueGrid(holder, data, targets) {
  const canvas = holder.querySelector(".canvas");
  const { sites } = data;
  const cells = data.cells.map(namedFields);
  const cellsByPair = new Map(cells.map((cell) => [`${cell.from} ${cell.to}`, cell]));
  const rows = worstFirst(cells, "from");
  const columns = worstFirst(cells, "to");

  const margin = marginFor(sites, canvas.clientWidth);
  const narrowestCell = widestOf([...new Set(cells.map((cell) => cell.number))]) + CELL_PADDING;
  const cellWidth = clamp(Math.floor((canvas.clientWidth - margin) / columns.length), narrowestCell, WIDEST_CELL);

  function cell(from, to, box) {
    const measured = cellsByPair.get(`${from} ${to}`);
    return measured ? { title: titleOf(measured), shapes: shapesOf(measured, box) } : null;
  }

  const layout = { rows, columns, margin, cellWidth, cellHeight: CELL_HEIGHT };
  drawSiteGrid(canvas, { kind: "values", label: "Measured values, site by site", sites, cell, ...layout }, targets);
}
