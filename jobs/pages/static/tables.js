/** Sorts the tables of templates/parts/tables.html, and shows more of their rows on request. */

const GROWTH = 3; // "Show more" shows this many times as many rows.

/** What the reader has chosen for each table, by its name. It outlives a refresh of the page. */
const choices = new Map();
/** Each table's rows in the order that the server gave them. */
const givenRows = new WeakMap();

function choiceFor(holder) {
  const name = holder.dataset.table;
  if (!choices.has(name)) {
    choices.set(name, { column: null, isDescending: false, limit: Number(holder.dataset.page), select: null });
  }
  return choices.get(name);
}

function rowsOf(holder) {
  if (!givenRows.has(holder)) {
    givenRows.set(holder, [...holder.querySelector("tbody").rows]);
  }
  return givenRows.get(holder);
}

function sortKey(row, column) {
  const cell = row.cells[column];
  return "sort" in cell.dataset ? Number(cell.dataset.sort) : cell.textContent.trim().toLowerCase();
}

function sorted(rows, { column, isDescending }) {
  if (column === null) {
    return rows;
  }
  const keys = new Map(rows.map((row) => [row, sortKey(row, column)]));
  const ascending = (a, b) => Number(keys.get(a) > keys.get(b)) - Number(keys.get(a) < keys.get(b));
  return rows.toSorted((a, b) => (isDescending ? ascending(b, a) : ascending(a, b)));
}

/** Return the row, with the one that is unfolded under it if there is one. */
function withUnfolded(row) {
  const next = row.nextElementSibling;
  return next?.classList.contains("unfolded") ? [row, next] : [row];
}

function showSortOrder(holder, { column, isDescending }) {
  const order = isDescending ? "descending" : "ascending";
  for (const heading of holder.querySelector("thead tr").cells) {
    heading.setAttribute("aria-sort", heading.cellIndex === column ? order : "none");
  }
}

/** Put the table's rows in the chosen order, and show the first of them. Returns the rows that are shown. */
function arrange(holder) {
  const choice = choiceFor(holder);
  const selected = choice.select ? choice.select(rowsOf(holder)) : rowsOf(holder);
  const shown = sorted(selected, choice).slice(0, choice.limit);

  const body = holder.querySelector("tbody");
  const shownWithUnfolded = shown.flatMap(withUnfolded);
  for (const row of body.rows) {
    row.hidden = true;
  }
  for (const row of shownWithUnfolded) {
    row.hidden = false;
  }
  body.prepend(...shownWithUnfolded);

  showSortOrder(holder, choice);
  holder.querySelector(":scope > .nothing").hidden = selected.length > 0;
  const more = holder.querySelector(":scope > .more");
  more.hidden = selected.length <= choice.limit;
  more.querySelector(".count").textContent = `(${shown.length} of ${selected.length.toLocaleString("en")})`;
  return shown;
}

/** Numbers are first sorted from the largest down, and texts from A to Z. A second click turns the order round. */
function sortBy(holder, column) {
  const choice = choiceFor(holder);
  const holdsNumbers = typeof sortKey(rowsOf(holder)[0], column) === "number";
  choice.isDescending = choice.column === column ? !choice.isDescending : holdsNumbers;
  choice.column = column;
  arrange(holder);
}

function showMore(holder) {
  const choice = choiceFor(holder);
  const shownBefore = choice.limit;
  choice.limit *= GROWTH;
  const firstNewRow = arrange(holder)[shownBefore];
  firstNewRow.querySelector("a, button")?.focus();
}

/** Arrange each table under `root` as the reader last chose. */
export function arrangeTables(root) {
  root.querySelectorAll("[data-table]").forEach(arrange);
}

/**
 * Show only some rows of a table from now on.
 * @param {HTMLElement} holder
 * @param {(rows: HTMLTableRowElement[]) => HTMLTableRowElement[]} select It returns those rows, in their order.
 */
export function selectRows(holder, select) {
  choiceFor(holder).select = select;
  arrange(holder);
}

/** Make the headings and the "Show more" of every table work, also of tables that come later. */
export function listenToTables() {
  document.addEventListener("click", ({ target }) => {
    const holder = target.closest("[data-table]");
    const heading = target.closest("th[aria-sort]");
    if (heading) {
      sortBy(holder, heading.cellIndex);
    } else if (holder && target.closest(".more")) {
      showMore(holder);
    }
  });
}
