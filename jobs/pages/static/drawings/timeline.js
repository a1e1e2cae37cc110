/** Conditions over time: a row for each site, a column for each stretch of time, and a bar for each incident. */

import { CONDITIONS, letterAt, runsOf, totalWeight } from "./conditions.js";
import { clamp, picture, svg, titledLink } from "./elements.js";
import { makeOneTabStop } from "./keyboard.js";
import { readoutOf } from "./readout.js";
import { NAME_GAP, marginFor, rowName, rowText } from "./site_names.js";
import { distinctLabels, moment } from "./text.js";
import { AXIS_HEIGHT, HOUR, timeAxis } from "./time_axis.js";

export const LEAST_ROW_HEIGHT = 14;
const PEER_ROW_HEIGHT = 16;
const BAR_HEIGHT = 5;
const SHORTEST_BAR = 6;
const NO_SITE = -1; // The row of the incidents that belong to no one site.

/** Return where times lie. A column ends at its tick, so the axis begins one column before the first tick. */
function scaleOf(ticks, left, right) {
  const columnLength = ticks.length > 1 ? ticks[1] - ticks[0] : HOUR;
  const from = ticks[0] - columnLength;
  const to = ticks.at(-1);
  const xOf = (time) => clamp(left + ((time - from) / (to - from)) * (right - left), left, right);
  return { from, to, left, right, xOf, columnWidth: (right - left) / ticks.length };
}

/** Return the numbers of the sites that have anything to show. Incidents and present trouble bring a site up. */
function worstFirst({ rows, ticks }, marks) {
  const marked = new Set(marks.map((mark) => mark.row));
  const scores = rows.map((row, site) => {
    const present = CONDITIONS[letterAt(row, ticks.length - 1)].weight;
    return totalWeight(row) / ticks.length + present + (marked.has(site) ? 1 : 0);
  });
  const sites = [...rows.keys()].filter((site) => rows[site] || marked.has(site));
  return sites.sort((site, other) => scores[other] - scores[site]);
}

function conditionRuns(row, scale, top, height) {
  return runsOf(row).map(({ letter, start, length }) => {
    const x = scale.left + start * scale.columnWidth;
    const width = length * scale.columnWidth;
    return svg("rect", { x, y: top, width, height: height - 1, fill: CONDITIONS[letter].fill });
  });
}

function incidentBar(mark, scale, middle, targets) {
  const x = Math.min(scale.xOf(mark.start), scale.right - SHORTEST_BAR);
  const width = Math.max(scale.xOf(mark.end) - x, SHORTEST_BAR);
  const bar = svg("rect", { x, y: middle - (BAR_HEIGHT + 1) / 2, width, height: BAR_HEIGHT, rx: BAR_HEIGHT / 2 });
  return { element: titledLink(targets.incident(mark.id), mark.summary, { class: "mark" }, bar), name: mark.id, x };
}

/** Return a link over each column, which leads to the page as it was then. */
function momentLinks(ticks, scale, height, targets) {
  return ticks.map((tick, column) => {
    const x = scale.left + column * scale.columnWidth;
    const area = svg("rect", { x, y: 0, width: scale.columnWidth, height });
    const element = titledLink(targets.time(tick), `Show ${moment(tick)} UTC`, { class: "moment" }, area);
    return { element, name: `time ${tick}`, x };
  });
}

/**
 * Draw a timeline into a canvas.
 * @param {Element} canvas
 * @param {{sites: string[], ticks: number[], rows: string[], marks: object[]}} data
 * @param {{noSiteLabel: string, rowHeight: number, mostRows: number}} options
 * @returns {{leavesSitesOut: boolean}}
 */
export function drawTimeline(canvas, data, { noSiteLabel, rowHeight, mostRows }, targets) {
  const width = canvas.clientWidth;
  const margin = marginFor([...data.sites, noSiteLabel], width);
  const labels = distinctLabels(data.sites, margin - NAME_GAP);
  const scale = scaleOf(data.ticks, margin, width);
  const marks = data.marks.filter((mark) => mark.end > scale.from).sort((mark, other) => mark.start - other.start);
  const sites = worstFirst(data, marks);
  const shown = sites.slice(0, mostRows);
  if (marks.some((mark) => mark.row === NO_SITE)) {
    shown.unshift(NO_SITE);
  }

  function drawRow(site, position) {
    const top = AXIS_HEIGHT + position * rowHeight;
    const middle = top + rowHeight / 2;
    const bars = marks.filter((mark) => mark.row === site).map((mark) => incidentBar(mark, scale, middle, targets));
    if (site === NO_SITE) {
      return { ground: [rowText(noSiteLabel, margin, middle, { class: "soft" })], stops: bars };
    }
    const name = rowName(data.sites[site], labels[site], targets.site(data.sites[site]), margin, middle);
    return { ground: conditionRuns(data.rows[site], scale, top, rowHeight), stops: [name, ...bars] };
  }

  const height = AXIS_HEIGHT + shown.length * rowHeight;
  const rows = shown.map(drawRow);
  const moments = targets.time ? momentLinks(data.ticks, scale, height, targets) : [];
  const stops = [moments, ...rows.map((row) => row.stops)];
  const drawing = picture(
    width,
    height,
    { class: "timeline", role: "group", "aria-label": "Sites over time" },
    ...timeAxis(scale),
    svg("g", { "shape-rendering": "crispEdges" }, ...rows.flatMap((row) => row.ground)),
    ...stops.flat().map((stop) => stop.element),
  );
  // An SVG element that listens for the focus would become a Tab stop itself, so a plain one listens for it.
  const frame = document.createElement("div");
  frame.append(drawing);
  makeOneTabStop(frame, "timeline", stops, rows[0]?.stops[0]);
  canvas.replaceChildren(frame, readoutOf(frame));
  return { leavesSitesOut: sites.length > mostRows };
}

/** Draw one site's links by their far ends. A row's name leads to the pair of the site and that far end. */
export function drawPeersTimeline(holder, { picture: peers, site }, targets) {
  const options = { noSiteLabel: "its incidents", rowHeight: PEER_ROW_HEIGHT, mostRows: Infinity };
  const toPairs = { ...targets, site: (peer) => targets.pair(site, peer) };
  drawTimeline(holder.querySelector(".canvas"), peers, options, toPairs);
}
