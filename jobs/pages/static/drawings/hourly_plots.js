/** Two plots over weeks of hours, with the same time axis: the use of a hop, and the tests with it and without it. */

import { NARROW, picture, svg } from "./elements.js";
import { BASELINE_DROP, moment } from "./text.js";

const HOUR = 3_600_000;
const HOURS_IN_WEEK = 168;
const SCALE_WIDTH = 74;
const AXIS_HEIGHT = 20;
const TOP_MARGIN = 8;
const USE_HEIGHT = 56;
const TESTS_HEIGHT = 200;

/** The frame of a plot. It turns an hour's number and a height from 0 to 1 into pixels. */
class Frame {
  constructor(canvas, { start, end }, height) {
    this.canvas = canvas;
    this.start = start;
    this.hours = (end - start) / HOUR;
    this.width = canvas.clientWidth;
    this.height = height;
  }

  x(hour) {
    return (SCALE_WIDTH + ((this.width - SCALE_WIDTH - 2) * hour) / this.hours).toFixed(1);
  }

  y(share) {
    return TOP_MARGIN + this.height * (1 - share);
  }

  /** Return a line and a date at the start of each week. A phone has room for every other date. */
  weeks() {
    const marks = [];
    for (let week = 0; week * HOURS_IN_WEEK < this.hours; week += 1) {
      const hour = week * HOURS_IN_WEEK;
      marks.push(svg("path", { class: "rule", d: `M${this.x(hour)},${this.y(1)}V${this.y(0) + 4}` }));
      if (this.width >= NARROW || week % 2 === 0) {
        const date = moment(this.start + hour * HOUR).slice(this.width < NARROW ? 5 : 0, 10);
        marks.push(svg("text", { class: "soft", x: this.x(hour), y: this.y(0) + AXIS_HEIGHT - 4 }, date));
      }
    }
    return marks;
  }

  /** Return the texts of the scale, spread evenly from the bottom to the top, each with its line. */
  scale(texts) {
    return texts.flatMap((text, position) => {
      const y = this.y(position / (texts.length - 1));
      return [
        svg("path", { class: "rule", d: `M${SCALE_WIDTH},${y}H${this.width}` }),
        svg("text", { class: "soft", x: SCALE_WIDTH - 6, y: y + BASELINE_DROP, "text-anchor": "end" }, text),
      ];
    });
  }

  show(title, scaleTexts, ...marks) {
    const attributes = { class: "grid hourly", role: "img", "aria-label": title };
    const height = TOP_MARGIN + this.height + AXIS_HEIGHT;
    const parts = [...this.weeks(), ...this.scale(scaleTexts), ...marks];
    this.canvas.replaceChildren(picture(this.width, height, attributes, ...parts));
  }
}

export function drawHopUse(holder, data) {
  const frame = new Frame(holder.querySelector(".canvas"), data, USE_HEIGHT);
  const most = Math.max(...data.traced, 1);
  const area = (counts, name) => {
    const steps = counts.map((count, hour) => `V${frame.y(count / most).toFixed(1)}H${frame.x(hour + 1)}`);
    return svg("path", { class: name, d: `M${frame.x(0)},${frame.y(0)}${steps.join("")}V${frame.y(0)}Z` });
  };
  const scale = ["0", most === 1 ? "1 link" : `${most} links`];
  frame.show(
    "The links that crossed it in each hour",
    scale,
    area(data.traced, "traced"),
    area(data.crossing, "crossing"),
  );
}

export function drawComparedTests(holder, data) {
  const frame = new Frame(holder.querySelector(".canvas"), data, TESTS_HEIGHT);
  const size = frame.width < NARROW ? 3 : 4;
  const dots = (points, name) => {
    const moves = points.map(([hour, height]) => `M${frame.x(hour + 0.5)},${frame.y(height).toFixed(1)}h0`);
    return svg("path", { class: `dots ${name}`, "stroke-width": size, d: moves.join("") });
  };
  frame.show(data.title, data.scale, dots(data.without, "without"), dots(data.within, "within"));
}
