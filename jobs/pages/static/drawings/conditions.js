/**
 * The condition of a link or a site, which the data gives as one letter.
 *
 * `urgency` decides which of several conditions a cell shows. `weight` says how far a cell pulls its site towards
 * the top of a picture. The fills are defined in drawings.css, and the patterns in the macro `patterns`.
 */

export const UNTESTED = " ";

export const CONDITIONS = {
  [UNTESTED]: { name: "untested", urgency: 0, weight: 0, fill: "var(--untested)" },
  w: { name: "well", urgency: 1, weight: 0, fill: "var(--well)" },
  s: { name: "standing problem", urgency: 2, weight: 0.3, fill: "var(--standing)" },
  m: { name: "muted", urgency: 3, weight: 0, fill: "url(#dotted)" },
  "?": { name: "unknown", urgency: 4, weight: 0.5, fill: "url(#hatched)" },
  M: { name: "muted, unwell", urgency: 5, weight: 0.1, fill: "url(#dotted-unwell)" },
  x: { name: "silent", urgency: 6, weight: 0.8, fill: "url(#barred)" },
  u: { name: "unwell", urgency: 7, weight: 1, fill: "var(--unwell)" },
  b: { name: "badly unwell", urgency: 8, weight: 1.2, fill: "var(--badly-unwell)" },
};

/** Return the letter at a position of a row. The data leaves out the untested cells at a row's end. */
export function letterAt(row, position) {
  return row[position] ?? UNTESTED;
}

export function worseOf(letter, other) {
  return CONDITIONS[other].urgency > CONDITIONS[letter].urgency ? other : letter;
}

export function totalWeight(letters) {
  return [...letters].reduce((sum, letter) => sum + CONDITIONS[letter].weight, 0);
}

/** Return the runs of equal letters in a row, without its blanks. One rectangle can then stand for a whole run. */
export function runsOf(row) {
  return [...row.matchAll(/(\S)\1*/g)].map((run) => ({ letter: run[1], start: run.index, length: run[0].length }));
}
