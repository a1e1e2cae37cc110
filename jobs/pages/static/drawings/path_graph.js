/** Traceroutes as a diagram, or as lists where the screen is narrow. */

import { NARROW, clamp, html, picture, svg } from "./elements.js";
import { columnsOf, ordered } from "./path_layout.js";
import { counted, fitted, textWidth } from "./text.js";

const ROW_HEIGHT = 46;
const VERTICAL_PADDING = 8;
const SIDE_MARGIN = 60;
const NODE_RADIUS = 4;
const MARKED_NODE_RADIUS = 7;
const MOST_LISTED_PATHS = 4;

const LABEL_WIDTHS = [220, 140, 90, 52]; // A label takes the first of these for which there is room.
const LABEL_ABOVE = -12;
const LABEL_BELOW = 20;
const LABEL_HEIGHT = 13;
const LABEL_PADDING = 4;
const BOLD_WIDENING = 1.15;

/** Return "suspect", "taken" (for a hop that was taken instead of another) or "". */
function roleOf(name, { suspects, taken }) {
  if (suspects.includes(name)) {
    return "suspect";
  }
  return taken.includes(name) ? "taken" : "";
}

function pathLists(data) {
  const lists = data.paths.slice(0, MOST_LISTED_PATHS).map((path) => {
    const hops = path.map((name) => html("li", { class: roleOf(name, data) }, name));
    return html("ol", { class: "path" }, ...hops);
  });
  const unlisted = data.paths.length - lists.length;
  return unlisted ? [...lists, html("p", { class: "hint" }, `And ${counted(unlisted, "more path")}.`)] : lists;
}

/** Return the longest domain in which most of the names end. It says nothing and takes room, so labels omit it. */
export function commonDomain(names) {
  const domains = names.flatMap((name) => [...name.matchAll(/\.(?=[a-z])/gi)].map((dot) => name.slice(dot.index)));
  const isCommon = (domain) => names.filter((name) => name.endsWith(domain)).length > names.length / 2;
  const common = [...new Set(domains)].filter(isCommon);
  return common.sort((domain, other) => other.length - domain.length)[0] ?? "";
}

/** Spread the columns over the width, and each column's nodes over the height. */
function placesOf(columns, width, height) {
  const columnGap = (width - 2 * SIDE_MARGIN) / (columns.length - 1);
  const places = new Map();
  columns.forEach((nodes, column) => {
    nodes.forEach((node, row) => {
      places.set(node, { x: SIDE_MARGIN + column * columnGap, y: (height * (row + 0.5)) / nodes.length, column });
    });
  });
  return places;
}

function edgesOf(path, places) {
  return path.slice(1).map((node, previous) => {
    const from = places.get(path[previous]);
    const to = places.get(node);
    const bend = (from.x + to.x) / 2;
    return svg("path", { class: "edge", d: `M${from.x},${from.y} C${bend},${from.y} ${bend},${to.y} ${to.x},${to.y}` });
  });
}

/** Places labels so that none covers another. Those that are placed first get the most room. */
export class Labels {
  constructor(width) {
    this.width = width;
    this.boxes = [];
  }

  isFree(box) {
    const overlaps = (other) =>
      Math.abs(other.y - box.y) < LABEL_HEIGHT && Math.abs(other.x - box.x) < other.halfWidth + box.halfWidth;
    return !this.boxes.some(overlaps);
  }

  /** Return a label above or below a node, or no element if there is no room. Columns alternate in their choice. */
  place(text, { x, y, column }, isBold) {
    const offsets = column % 2 ? [LABEL_BELOW, LABEL_ABOVE] : [LABEL_ABOVE, LABEL_BELOW];
    for (const room of LABEL_WIDTHS) {
      const shown = fitted(text, room);
      const halfWidth = (textWidth(shown) * (isBold ? BOLD_WIDENING : 1)) / 2 + LABEL_PADDING;
      const middle = clamp(x, halfWidth, this.width - halfWidth);
      const box = offsets.map((offset) => ({ x: middle, y: y + offset, halfWidth })).find((box) => this.isFree(box));
      if (box) {
        this.boxes.push(box);
        return [svg("text", { x: box.x, y: box.y, "text-anchor": "middle" }, shown)];
      }
    }
    return [];
  }
}

function titleOf(name, role, owners) {
  const owned = Object.hasOwn(owners, name) ? `${name}, of ${owners[name]}` : name;
  return role ? `${owned} (${role})` : owned;
}

function nodesOf(places, data, width) {
  const nodes = [...places.keys()];
  const domain = commonDomain(nodes.filter((node) => node.part === "hop").map((node) => node.name));
  const labels = new Labels(width);
  const isImportant = (node) => node.part !== "hop" || roleOf(node.name, data) !== "";
  const importantFirst = [...nodes.filter(isImportant), ...nodes.filter((node) => !isImportant(node))];

  return importantFirst.map((node) => {
    const place = places.get(node);
    const role = roleOf(node.name, data);
    const omitsDomain = domain && !isImportant(node) && node.name.endsWith(domain);
    const text = omitsDomain ? node.name.slice(0, -domain.length) : node.name;
    return svg(
      "g",
      { class: `node ${node.part} ${role}` },
      svg("title", {}, titleOf(node.name, role, data.owners)),
      svg("circle", { cx: place.x, cy: place.y, r: role ? MARKED_NODE_RADIUS : NODE_RADIUS }),
      ...labels.place(text, place, isImportant(node)),
    );
  });
}

function diagram(data, width) {
  const paths = ordered(data.paths);
  const columns = columnsOf(paths);
  const height = ROW_HEIGHT * Math.max(...columns.map((nodes) => nodes.length)) + 2 * VERTICAL_PADDING;
  const places = placesOf(columns, width, height);
  const edges = paths.flatMap((path) => edgesOf(path, places));
  const attributes = { class: "graph", role: "img", "aria-label": data.title };
  return picture(width, height, attributes, ...edges, ...nodesOf(places, data, width));
}

export function drawPathGraph(holder, data) {
  const canvas = holder.querySelector(".canvas");
  if (canvas.clientWidth < NARROW || !data.paths.length) {
    canvas.replaceChildren(...pathLists(data));
  } else {
    canvas.replaceChildren(diagram(data, canvas.clientWidth));
  }
}
