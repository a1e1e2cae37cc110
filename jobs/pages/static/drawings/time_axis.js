/** The labels of a time axis, at round times in UTC. */

import { svg } from "./elements.js";
import { moment, textWidth } from "./text.js";

export const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const ROUND_STEPS = [1, 2, 3, 6, 12].map((hours) => hours * HOUR);
const LEAST_SPACING = 56;
const MARK_LENGTH = 4;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/** The height of an axis, which stands above its drawing. */
export const AXIS_HEIGHT = 20;

/** Midnight is named by its day, such as "2 Mar", and any other time by its hour. */
function labelOf(time) {
  const date = new Date(time);
  return time % DAY === 0 ? `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}` : moment(time).slice(-5);
}

/** Return the shapes of an axis on which the times `from` and `to` lie at the positions `left` and `right`. */
export function timeAxis({ from, to, left, right }) {
  const pixelsPerMs = (right - left) / (to - from);
  const leastStep = LEAST_SPACING / pixelsPerMs;
  const step = ROUND_STEPS.find((round) => round >= leastStep) ?? Math.ceil(leastStep / DAY) * DAY;
  const shapes = [];
  for (let time = Math.ceil(from / step) * step; time <= to; time += step) {
    const x = left + (time - from) * pixelsPerMs;
    const label = labelOf(time);
    const halfWidth = textWidth(label) / 2;
    if (x >= halfWidth && x + halfWidth <= right) {
      shapes.push(
        svg("text", { x, y: AXIS_HEIGHT - MARK_LENGTH - 3, "text-anchor": "middle", class: "soft" }, label),
        svg("line", { x1: x, x2: x, y1: AXIS_HEIGHT - MARK_LENGTH, y2: AXIS_HEIGHT, class: "axis-mark" }),
      );
    }
  }
  return shapes;
}
