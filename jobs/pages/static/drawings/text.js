/** The text inside drawings: how wide it is, and how it is shortened to fit. */

const FONT = "11px system-ui, sans-serif"; // drawings.css gives the pictures the same font.
const KEPT_START = 3; // A name that loses its middle keeps this many letters before the gap.
const MOST_SHARED = 4; // After the gap come at most this many letters that its look-alikes have too.

/** A line of text is centred on a height when its baseline is this far below. */
export const BASELINE_DROP = 4;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = FONT;

export function textWidth(text) {
  return ruler.measureText(text).width;
}

export function widestOf(texts) {
  return Math.ceil(Math.max(0, ...texts.map(textWidth)));
}

/** Return the text, or as much of its start as fits into `room` pixels with an ellipsis. */
export function fitted(text, room) {
  let shown = text;
  for (let length = text.length - 1; length > 0 && textWidth(shown) > room; length -= 1) {
    shown = `${text.slice(0, length)}…`;
  }
  return shown;
}

function sharedStartLength(name, other) {
  let length = 0;
  while (length < name.length && name[length] === other[length]) {
    length += 1;
  }
  return length;
}

/** Drop the part of a name that it shares with its look-alikes, so that the part which differs is seen. */
function withoutSharedPart(name, lookAlikes) {
  const shared = Math.max(...lookAlikes.map((other) => sharedStartLength(name, other)));
  const wordStart = name.slice(0, shared).search(/[^-_. ]*$/);
  const resumeAt = Math.max(wordStart, shared - MOST_SHARED);
  return resumeAt > KEPT_START ? `${name.slice(0, KEPT_START)}…${name.slice(resumeAt)}` : name;
}

/**
 * Fit each name into `room` pixels. Names that would then read alike lose their middle instead of their end.
 * @returns {string[]} The labels, in the order of the names.
 */
export function distinctLabels(names, room) {
  const labels = names.map((name) => fitted(name, room));
  return names.map((name, index) => {
    const lookAlikes = names.filter((other, otherIndex) => other !== name && labels[otherIndex] === labels[index]);
    return lookAlikes.length ? fitted(withoutSharedPart(name, lookAlikes), room) : labels[index];
  });
}

/** Return a time in UTC, such as "2026-03-02 14:05". */
export function moment(ms) {
  return new Date(ms).toISOString().slice(0, 16).replace("T", " ");
}

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
