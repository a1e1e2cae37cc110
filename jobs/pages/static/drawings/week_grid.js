/** A typical week: a row for each day, and a cell for each hour. A cell leads to the last time that its hour came. */

import { picture, svg, titledLink } from "./elements.js";
import { makeOneTabStop } from "./keyboard.js";
import { readoutOf } from "./readout.js";
import { BASELINE_DROP } from "./text.js";

const DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const HOURS_IN_DAY = 24;
const HOUR = 3_600_000;
const HOURS_BETWEEN_LABELS = 3;
const LABEL_WIDTH = 32;
const AXIS_HEIGHT = 18;
const ROW_HEIGHT = 24;
const BUSY_MARK_RADIUS = 1.8;

function clock(hour) {
  return `${String(hour).padStart(2, "0")}:00`;
}

function labels(cellWidth) {
  const days = DAYS.map((day, row) =>
    svg("text", { x: 0, y: AXIS_HEIGHT + (row + 0.5) * ROW_HEIGHT + BASELINE_DROP }, day.slice(0, 3)),
  );
  const hours = [];
  for (let hour = 0; hour < HOURS_IN_DAY; hour += HOURS_BETWEEN_LABELS) {
    hours.push(svg("text", { class: "soft", x: LABEL_WIDTH + hour * cellWidth, y: 12 }, clock(hour)));
  }
  return [...days, ...hours];
}

function stopOf(cell, row, hour, width, targets) {
  const x = LABEL_WIDTH + hour * width;
  const y = AXIS_HEIGHT + row * ROW_HEIGHT;
  const shapes = [svg("rect", { x, y, width, height: ROW_HEIGHT, fill: `var(--heat-${cell.shade})` })];
  if (cell.busy) {
    shapes.push(svg("circle", { class: "busy", cx: x + width / 2, cy: y + ROW_HEIGHT / 2, r: BUSY_MARK_RADIUS }));
  }
  const title = `${DAYS[row]} ${clock(hour)} UTC: ${cell.text}`;
  const element = titledLink(targets.time(cell.time + HOUR), title, { class: "cell" }, ...shapes);
  return { element, name: `${row} ${hour}`, x };
}

export function drawWeekGrid(holder, data, targets) {
  const canvas = holder.querySelector(".canvas");
  const cellWidth = (canvas.clientWidth - LABEL_WIDTH) / HOURS_IN_DAY;
  const rows = DAYS.map((_, row) => {
    const cells = data.cells.slice(row * HOURS_IN_DAY, (row + 1) * HOURS_IN_DAY);
    return cells.flatMap((cell, hour) => (cell ? [stopOf(cell, row, hour, cellWidth, targets)] : []));
  });
  const height = AXIS_HEIGHT + DAYS.length * ROW_HEIGHT;
  const attributes = { class: "grid", role: "group", "aria-label": data.title };
  const elements = rows.flat().map((stop) => stop.element);
  const grid = picture(canvas.clientWidth, height, attributes, ...labels(cellWidth), ...elements);
  makeOneTabStop(grid, data.title, rows);
  canvas.replaceChildren(grid, readoutOf(grid));
}
