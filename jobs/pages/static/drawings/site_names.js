/** The names of sites at the edges of grids and timelines. */

import { clamp, svg, titledLink } from "./elements.js";
import { BASELINE_DROP, widestOf } from "./text.js";

/** The pixels between a name and its row or column. */
export const NAME_GAP = 6;

const LEAST_MARGIN = 44;
const MOST_MARGIN = 180;
const MOST_SHARE_OF_WIDTH = 0.33;

/** Return the pixels to keep free for the names, in a drawing that is `room` pixels wide. */
export function marginFor(names, room) {
  const most = Math.min(MOST_MARGIN, Math.floor(MOST_SHARE_OF_WIDTH * room));
  return clamp(widestOf(names) + NAME_GAP + 2, LEAST_MARGIN, most);
}

/** Return the text that ends at the margin, beside the row whose middle is at `y`. */
export function rowText(label, margin, y, attributes = {}) {
  return svg("text", { x: margin - NAME_GAP, y: y + BASELINE_DROP, "text-anchor": "end", ...attributes }, label);
}

/** Return the keyboard's stop for a row's name, which leads to `href`. */
export function rowName(site, label, href, margin, y) {
  return { element: titledLink(href, site, {}, rowText(label, margin, y)), name: `row ${site}`, x: 0 };
}
