/** The frame of a grid of sites by sites: the names, which stay in sight while the cells scroll, and the keyboard. */

import { html, picture, svg, titledLink } from "./elements.js";
import { makeOneTabStop } from "./keyboard.js";
import { readoutOf } from "./readout.js";
import { NAME_GAP, rowName, rowText } from "./site_names.js";
import { BASELINE_DROP, distinctLabels, widestOf } from "./text.js";

const LEAST_HEAD_HEIGHT = 32;
const scrolledTo = new Map(); // How far the reader has scrolled each grid sideways.

/**
 * @typedef {object} SiteGrid
 * @property {string} kind A class for the picture, and the name under which the reader's position is remembered.
 * @property {string} label What a screen reader calls the grid.
 * @property {string[]} sites
 * @property {number[]} rows The numbers of the sites that send, from the top down.
 * @property {number[]} columns The numbers of the sites that receive, from left to right.
 * @property {number} margin The room for a name, in pixels.
 * @property {number} cellWidth
 * @property {number} cellHeight
 * @property {(from: number, to: number, box: object) => ?{title: string, shapes: Element[]}} cell
 */

/** Names stand upright over their columns if all of them fit, and are turned otherwise. */
function headOf(grid, labels) {
  const widest = widestOf(grid.columns.map((site) => labels[site]));
  const isUpright = widest < grid.cellWidth - 2;
  return { isUpright, height: isUpright ? LEAST_HEAD_HEIGHT : Math.max(widest + NAME_GAP + 2, LEAST_HEAD_HEIGHT) };
}

function columnNames(grid, labels, head, targets) {
  return grid.columns.map((to, column) => {
    const site = grid.sites[to];
    const x = (column + 0.5) * grid.cellWidth;
    const y = head.height - NAME_GAP;
    const placing = head.isUpright
      ? { x, y, "text-anchor": "middle" }
      : { transform: `translate(${x + BASELINE_DROP} ${y}) rotate(-90)` };
    const element = titledLink(targets.site(site), site, {}, svg("text", placing, labels[to]));
    return { element, name: `column ${site}`, x };
  });
}

function cellsOfRow(grid, from, y, targets) {
  return grid.columns.flatMap((to, column) => {
    const box = { x: column * grid.cellWidth, y, width: grid.cellWidth, height: grid.cellHeight };
    const cell = grid.cell(from, to, box);
    if (!cell) {
      return [];
    }
    const name = `${grid.sites[from]} to ${grid.sites[to]}`;
    const href = targets.pair(grid.sites[from], grid.sites[to]);
    const element = titledLink(href, `${name}: ${cell.title}`, { class: "cell" }, ...cell.shapes);
    return [{ element, name, x: box.x + box.width / 2 }];
  });
}

function corner(margin, headHeight) {
  return [
    rowText("to →", margin, headHeight - 24, { class: "soft" }),
    rowText("from ↓", margin, headHeight - 10, { class: "soft" }),
  ];
}

/** Return a line under a row, which leads the eye over its empty cells. */
function ruleAt(y, width) {
  return svg("line", { x1: 0, x2: width, y1: y, y2: y, class: "rule" });
}

function elementsOf(stops) {
  return stops.map((stop) => stop.element);
}

/**
 * Draw a grid into a canvas.
 * @param {Element} canvas
 * @param {SiteGrid} grid
 * @returns {number} Its height in pixels.
 */
export function drawSiteGrid(canvas, grid, targets) {
  const labels = distinctLabels(grid.sites, grid.margin - NAME_GAP);
  const head = headOf(grid, labels);
  const topOf = (row) => head.height + row * grid.cellHeight;
  const width = grid.columns.length * grid.cellWidth;
  const height = topOf(grid.rows.length);

  const heads = columnNames(grid, labels, head, targets);
  const names = grid.rows.map((from, row) => {
    const site = grid.sites[from];
    return rowName(site, labels[from], targets.site(site), grid.margin, topOf(row + 0.5));
  });
  const cells = grid.rows.map((from, row) => cellsOfRow(grid, from, topOf(row), targets));
  const rows = cells.map((stops, row) => svg("g", {}, ruleAt(topOf(row + 1), width), ...elementsOf(stops)));

  const scroller = html(
    "div",
    { class: "site-grid", role: "group", "aria-label": grid.label, style: `scroll-padding-left: ${grid.margin}px` },
    picture(grid.margin, height, { class: "row-names" }, ...corner(grid.margin, head.height), ...elementsOf(names)),
    picture(width, height, { class: `grid ${grid.kind}` }, ...elementsOf(heads), ...rows),
  );
  const stops = [heads, ...names.map((name, row) => [name, ...cells[row]])];
  makeOneTabStop(scroller, grid.kind, stops, cells[0]?.[0]);

  canvas.replaceChildren(scroller, readoutOf(scroller));
  if (grid.margin + width > canvas.clientWidth) {
    canvas.prepend(html("p", { class: "hint" }, `Scroll sideways for all ${grid.columns.length} columns.`));
  }
  scroller.scrollLeft = scrolledTo.get(grid.kind) ?? 0;
  scroller.addEventListener("scroll", () => scrolledTo.set(grid.kind, scroller.scrollLeft));
  return height;
}
