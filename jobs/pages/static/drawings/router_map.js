/** The sites and the routers between them, at the places that the server has given them. */

import { NARROW, clamp, picture, svg, titledLink } from "./elements.js";
import { makeOneTabStop } from "./keyboard.js";
import { Labels, commonDomain } from "./path_graph.js";
import { readoutOf } from "./readout.js";
import { counted } from "./text.js";

const MARGIN = 28;
const HEIGHT_PER_NODE = 14;
const LEAST_HEIGHT = 240;
const MOST_HEIGHT = 760;
const SITE_SIZE = 11;
const TROUBLED_RADIUS = 7;
const KEYBOARD_ROW_HEIGHT = 40;
const MOST_NAMED_ROUTERS = 12; // The others say their names when they are pointed at or focused.

function shapeOf(node, { x, y }, mostLinks) {
  if (node.site) {
    return svg("rect", { x: x - SITE_SIZE / 2, y: y - SITE_SIZE / 2, width: SITE_SIZE, height: SITE_SIZE });
  }
  const radius = node.troubled ? TROUBLED_RADIUS : 3 + 3 * Math.sqrt(node.links / mostLinks);
  return svg("circle", { cx: x, cy: y, r: radius });
}

function edgesOf(data, places) {
  const mostRoutes = Math.max(...data.edges.map(([, , routes]) => routes));
  return data.edges.map(([from, to, routes]) => {
    const isTroubled = data.nodes[from].troubled || data.nodes[to].troubled;
    return svg("path", {
      class: isTroubled ? "edge troubled" : "edge",
      style: `stroke-width: ${1 + 4 * Math.sqrt(routes / mostRoutes)}`,
      d: `M${places[from].x},${places[from].y}L${places[to].x},${places[to].y}`,
    });
  });
}

/** Return the label of each node that gets one. Troubled routers have the first choice of room, and then the sites. */
function labelsOf(nodes, places, width) {
  const routers = nodes.filter((node) => !node.site);
  const domain = commonDomain(routers.map((node) => node.name));
  const busiest = routers.filter((node) => !node.troubled).slice(0, width < NARROW ? 0 : MOST_NAMED_ROUTERS);
  const named = [...routers.filter((node) => node.troubled), ...nodes.filter((node) => node.site), ...busiest];
  const labels = new Labels(width);
  const labelOf = (node) => {
    const omitsDomain = domain && !node.site && node.name.endsWith(domain);
    const text = omitsDomain ? node.name.slice(0, -domain.length) : node.name;
    return labels.place(text, { ...places[nodes.indexOf(node)], column: 0 }, node.site || node.troubled);
  };
  return new Map(named.map((node) => [node, labelOf(node)]));
}

function roleOf(node) {
  if (node.site) {
    return "source";
  }
  return node.troubled ? "suspect" : "";
}

/** Group the stops into bands from top to bottom, so that the arrow keys move as the eye does. */
function inRows(stops) {
  const rows = [];
  for (const stop of [...stops].sort((one, other) => one.x - other.x)) {
    (rows[Math.floor(stop.y / KEYBOARD_ROW_HEIGHT)] ??= []).push(stop);
  }
  return rows;
}

export function drawRouterMap(holder, data, targets) {
  const canvas = holder.querySelector(".canvas");
  const width = canvas.clientWidth;
  const height = clamp(HEIGHT_PER_NODE * data.nodes.length, LEAST_HEIGHT, MOST_HEIGHT);
  const isUpright = width < height; // The map is widest along x, so a phone gets it turned.
  const places = data.nodes.map((node) => ({
    x: MARGIN + (width - 2 * MARGIN) * (isUpright ? node.y : node.x),
    y: MARGIN + (height - 2 * MARGIN) * (isUpright ? node.x : node.y),
  }));
  const labels = labelsOf(data.nodes, places, width);
  const mostLinks = Math.max(...data.nodes.map((node) => node.links));

  const stops = data.nodes.map((node, number) => {
    const address = node.site ? targets.site(node.name) : targets.hop(node.name);
    const title = `${node.name}${node.troubled ? ", troubled" : ""}: on ${counted(node.links, "drawn route")}`;
    const parts = [shapeOf(node, places[number], mostLinks), ...(labels.get(node) ?? [])];
    const element = titledLink(address, title, { class: `node ${roleOf(node)}` }, ...parts);
    return { element, name: `${roleOf(node)} ${node.name}`, ...places[number], node };
  });
  const prominence = ({ node }) => labels.has(node) + node.site + 2 * node.troubled;
  const backToFront = [...stops].sort((one, other) => prominence(one) - prominence(other));
  const attributes = { class: "graph map", role: "group", "aria-label": "The routers between the sites" };
  const map = picture(width, height, attributes, ...edgesOf(data, places), ...backToFront.map((stop) => stop.element));
  makeOneTabStop(map, "routers", inRows(stops), backToFront.at(-1));
  canvas.replaceChildren(map, readoutOf(map));
}
