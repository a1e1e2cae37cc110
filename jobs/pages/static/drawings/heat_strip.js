/** An incident's links over time, each shaded against its own baseline, above other links of the same hosts. */

import { runsOf } from "./conditions.js";
import { NARROW, picture, svg } from "./elements.js";
import { NAME_GAP, rowText } from "./site_names.js";
import { counted, fitted, widestOf } from "./text.js";
import { AXIS_HEIGHT, timeAxis } from "./time_axis.js";

const MOST_NAMED_ROWS = 30;
const NAMED_ROW_HEIGHT = 14;
const HEADING_HEIGHT = 22;
const UNNAMED_GROUP_HEIGHT = 220; // The rows of a large incident share this height.
const THINNEST_ROW = 0.6;
const LEAST_ROW_WITH_GAP = 6;

function groupsOf(strip) {
  const groups = [
    { title: "In this incident", rows: strip.hit, isNamed: strip.hit.length <= MOST_NAMED_ROWS },
    { title: "Other links of the same hosts", rows: strip.others, isNamed: true },
  ];
  return groups.filter((group) => group.rows.length);
}

/** Names stand left of their rows. On a narrow screen, long ones stand above, and the rows take the whole width. */
function frameOf(groups, width) {
  const names = groups.filter((group) => group.isNamed).flatMap((group) => group.rows.map((row) => row.link));
  const wanted = widestOf(names) + NAME_GAP + 2;
  const namesAbove = width < NARROW && wanted > width / 3;
  const left = namesAbove ? 0 : Math.min(wanted, width / 2);
  return { left, right: width, namesAbove };
}

function shadedRow({ link, cells }, frame, top, height) {
  const cellWidth = (frame.right - frame.left) / cells.length;
  const gap = height >= LEAST_ROW_WITH_GAP ? 1 : 0;
  const runs = runsOf(cells).map(({ letter: shade, start, length }) => {
    const box = { x: frame.left + start * cellWidth, y: top, width: length * cellWidth, height: height - gap };
    return svg("rect", { ...box, fill: `var(--heat-${shade})` });
  });
  return svg("g", { "shape-rendering": "crispEdges" }, svg("title", {}, link), ...runs);
}

/** Return the shapes of a group that begins at `top`, and the height at which it ends. */
function drawGroup(group, frame, top) {
  const heading = `${group.title}: ${counted(group.rows.length, "link")}`;
  const rowHeight = group.isNamed ? NAMED_ROW_HEIGHT : Math.max(UNNAMED_GROUP_HEIGHT / group.rows.length, THINNEST_ROW);
  let y = top + HEADING_HEIGHT;
  const shapes = [svg("text", { x: frame.left, y: y - 6, class: "strong" }, heading)];
  for (const row of group.rows) {
    if (group.isNamed && frame.namesAbove) {
      y += NAMED_ROW_HEIGHT + 2;
      shapes.push(svg("text", { x: 0, y: y - 3 }, fitted(row.link, frame.right)));
    } else if (group.isNamed) {
      shapes.push(rowText(fitted(row.link, frame.left - NAME_GAP), frame.left, y + rowHeight / 2));
    }
    shapes.push(shadedRow(row, frame, y, rowHeight));
    y += rowHeight;
  }
  return { shapes, bottom: y };
}

/** The line has a casing, so that it is seen on every shade. */
function onsetLine(onset, strip, frame, bottom) {
  const x = frame.left + ((onset - strip.from) / (strip.to - strip.from)) * (frame.right - frame.left);
  const ends = { x1: x, x2: x, y1: AXIS_HEIGHT + HEADING_HEIGHT, y2: bottom };
  return svg("g", {}, svg("line", { ...ends, class: "casing" }), svg("line", { ...ends, class: "onset" }));
}

export function drawHeatStrip(holder, { strip, onset }) {
  const canvas = holder.querySelector(".canvas");
  const groups = groupsOf(strip);
  const frame = frameOf(groups, canvas.clientWidth);
  const shapes = timeAxis({ from: strip.from, to: strip.to, ...frame });
  let bottom = AXIS_HEIGHT;
  for (const group of groups) {
    const drawn = drawGroup(group, frame, bottom);
    shapes.push(...drawn.shapes);
    bottom = drawn.bottom;
  }
  if (onset > strip.from) {
    shapes.push(onsetLine(onset, strip, frame, bottom));
  }
  const texts = shapes.filter((shape) => shape.tagName === "text");
  const rest = shapes.filter((shape) => shape.tagName !== "text");
  const attributes = { class: "strip", role: "img", "aria-label": "Each link over time" };
  canvas.replaceChildren(picture(frame.right, Math.ceil(bottom), attributes, ...rest, ...texts));
}
