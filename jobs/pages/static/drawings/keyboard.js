/**
 * The keyboard in drawings.
 *
 * A drawing of many links is one stop for the Tab key, and the arrow keys move inside it. Whatever can take the
 * focus has a `data-stop` that names it, so that the focus finds it again after the page has been drawn anew.
 */

/**
 * @typedef {object} Stop A link that the arrow keys can reach.
 * @property {Element} element
 * @property {string} name It is unique in its drawing, and the same each time that the drawing is drawn.
 * @property {number} x The up and down keys go to the stop that is nearest to this position.
 */

const lastVisited = new Map(); // The name of the stop at which the reader left each drawing.
let focused = null;

document.addEventListener("focusin", (event) => {
  focused = event.target.closest("[data-stop]");
});

// An element that is being removed also loses the focus, and only a moment later can that be told from leaving it.
document.addEventListener("focusout", (event) => {
  setTimeout(() => {
    const wasLeft = event.target.isConnected && event.target !== document.activeElement;
    if (wasLeft && focused === event.target) {
      focused = null;
    }
  });
});

/** If the focused stop has been replaced, give the focus to its successor, or else to its drawing's Tab stop. */
export function restoreFocus(root) {
  if (!focused || focused.isConnected || document.activeElement !== document.body) {
    return;
  }
  const stops = [...root.querySelectorAll("[data-stop]")];
  const successor = stops.find((stop) => stop.dataset.stop === focused.dataset.stop);
  const tabStop = stops.find((stop) => stop.dataset.stopOf === focused.dataset.stopOf && stop.tabIndex === 0);
  (successor ?? tabStop)?.focus({ preventScroll: true });
}

function nearestIn(row, x) {
  return row?.reduce((nearest, stop) => (Math.abs(stop.x - x) < Math.abs(nearest.x - x) ? stop : nearest));
}

/** For each key, the stop to which it leads from a row and a column. At an edge there is none. */
const MOVES = {
  ArrowLeft: (rows, row, column) => rows[row][column - 1],
  ArrowRight: (rows, row, column) => rows[row][column + 1],
  ArrowUp: (rows, row, column) => nearestIn(rows[row - 1], rows[row][column].x),
  ArrowDown: (rows, row, column) => nearestIn(rows[row + 1], rows[row][column].x),
  Home: (rows, row) => rows[row][0],
  End: (rows, row) => rows[row].at(-1),
};

function followKey(event, rows) {
  const move = MOVES[event.key];
  const row = rows.findIndex((stops) => stops.some((stop) => stop.element === event.target));
  if (!move || row < 0 || event.altKey || event.ctrlKey || event.metaKey) {
    return;
  }
  event.preventDefault();
  const column = rows[row].findIndex((stop) => stop.element === event.target);
  move(rows, row, column)?.element.focus();
}

/**
 * Make the links in a container one Tab stop, among which the arrow keys, Home and End move.
 * @param {Element} container
 * @param {string} drawing The name under which the reader's position is remembered.
 * @param {Stop[][]} rowsOfStops From top to bottom, and in each row from left to right.
 * @param {Stop} [first] Where a reader enters for the first time.
 */
export function makeOneTabStop(container, drawing, rowsOfStops, first) {
  const rows = rowsOfStops.filter((row) => row.length);
  const stops = rows.flat();
  for (const { element, name } of stops) {
    element.setAttribute("tabindex", -1);
    element.dataset.stop = `${drawing} ${name}`;
    element.dataset.stopOf = drawing;
  }
  const visited = stops.find((stop) => stop.element.dataset.stop === lastVisited.get(drawing));
  let entry = (visited ?? first ?? stops[0])?.element;
  entry?.setAttribute("tabindex", 0);

  container.addEventListener("keydown", (event) => followKey(event, rows));
  container.addEventListener("focusin", ({ target }) => {
    if (target.dataset.stopOf === drawing) {
      entry.setAttribute("tabindex", -1);
      entry = target;
      entry.setAttribute("tabindex", 0);
      lastVisited.set(drawing, entry.dataset.stop);
    }
  });
}
