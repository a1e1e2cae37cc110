"use strict";

/** Strings become text nodes, so a name can never become markup. */
function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") node.addEventListener("click", value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null && child !== undefined));
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") node.addEventListener("click", value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const LETTER = 6.4; // its usual width in the drawings
const NARROW = 700;
const roomWidth = () => Math.max(document.querySelector("main").clientWidth - 2 * parseFloat(getComputedStyle(document.querySelector("main")).paddingLeft), 280);
const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);
/** A function that shortens each of the names. Where two would read alike, the part in which they agree goes instead. */
function shortener(names, most) {
  return (name) => {
    const alike = names.filter((other) => other !== name && shortened(other, most) === shortened(name, most));
    if (!alike.length || name.length <= most) return shortened(name, most);
    const agreed = Math.max(...alike.map((other) => [...name, ""].findIndex((letter, n) => letter !== other[n])));
    const word = Math.max(name.slice(0, agreed).search(/[^-_. ]*$/), agreed - 4);
    return shortened(`${name.slice(0, 3)}…${name.slice(Math.min(word, name.length - most + 4))}`, most);
  };
}

const moment = (ms) => new Date(ms).toISOString().slice(0, 16).replace("T", " ");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const tableStates = new Map();

/**
 * A sortable table that shows a page of rows at a time.
 * One with a `name` keeps its order, its length and its unfolded rows when it is drawn again.
 * A column has a title, a `value` to sort by, and optionally `show`. `opens` builds what unfolds under a row.
 */
function table({ columns, rows, page, empty, name, unfoldFirst = false }) {
  const box = element("div", { class: "scroll" });
  const state = tableStates.get(name) || { sorted: null, descending: false, limit: page, unfolded: new Set() };
  if (name) tableStates.set(name, state);

  function cell(column, row, line) {
    const content = (column.show || column.value)(row);
    if (!column.opens) return element("td", { class: column.tight ? "tight" : "", "data-title": column.title }, content);
    let detail = null;
    const button = element("button", { class: "opener", "aria-expanded": false, "data-id": row.id }, content);
    button.addEventListener("click", () => {
      button.setAttribute("aria-expanded", !detail);
      state.unfolded[detail ? "delete" : "add"](row.id);
      if (detail) {
        detail.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
        detail.remove();
        detail = null;
      } else {
        const holder = element("td", { class: "detail", colspan: columns.length, "data-id": row.id });
        line.after((detail = element("tr", {}, holder)));
        column.opens(row, holder);
      }
    });
    return element("td", {}, button);
  }

  function heading(column, position) {
    const sort = () => {
      state.descending = state.sorted === column.title ? !state.descending : typeof column.value(rows[0]) === "number";
      state.sorted = column.title;
      draw();
      box.querySelectorAll("th button")[position].focus();
    };
    const order = state.sorted !== column.title ? "none" : state.descending ? "descending" : "ascending";
    return element("th", { scope: "col", "aria-sort": order }, element("button", { onclick: sort }, column.title));
  }

  function draw() {
    const { descending, limit } = state, sorted = columns.find((column) => column.title === state.sorted);
    const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0) * (descending ? -1 : 1);
    const ordered = sorted ? [...rows].sort((a, b) => compare(sorted.value(a), sorted.value(b))) : rows;
    const lines = ordered.slice(0, limit).map((row) => {
      const line = element("tr", {});
      line.append(...columns.map((column) => cell(column, row, line)));
      return line;
    });
    const head = element("thead", {}, element("tr", {}, ...columns.map(heading)));
    box.replaceChildren(element("table", { class: "list" }, head, element("tbody", {}, ...lines)));
    for (const opener of box.querySelectorAll(".opener")) if (state.unfolded.has(opener.dataset.id)) opener.click();
    if (rows.length <= limit) return;
    const more = () => {
      state.limit *= 3;
      draw();
      box.querySelector("tbody").children[limit].querySelector("button, a")?.focus();
    };
    box.append(element("button", { class: "more", onclick: more }, `Show more (${limit} of ${rows.length.toLocaleString("en")})`));
  }

  if (!rows.length) return element("p", { class: "hint" }, empty);
  draw();
  if (unfoldFirst) queueMicrotask(() => box.querySelector(".opener").click());
  return box;
}

/** What the reader has typed, opened, scrolled or focused stays so across `redraw`. */
function keeping(box, redraw) {
  const named = () => {
    const counts = new Map();
    return new Map([...box.querySelectorAll("a, button, input, select, textarea, details, summary, .scroll")].map((node) => {
      const label = node.getAttribute("aria-label") || node.getAttribute("href") || (node.matches("details, .scroll") ? "" : node.textContent);
      const name = [node.tagName, node.closest("[data-id]")?.dataset.id, label].join("|");
      return [`${name}|${counts.set(name, (counts.get(name) || 0) + 1).get(name)}`, node];
    }));
  };
  const before = [...named()].map(([name, node]) => [name, node, node === document.activeElement, node.matches(".scroll") ? node.scrollLeft : 0]);
  redraw();
  const after = named();
  for (const [name, old, hadFocus, scrolled] of before.filter(([name]) => after.has(name))) {
    const node = after.get(name);
    if (node.matches("input, select")) node.value = old.value;
    if (node.matches("details")) node.open = old.open;
    if (scrolled) node.scrollLeft = scrolled;
    if (hadFocus) node.focus({ preventScroll: true });
    if (hadFocus && node.matches("input, textarea")) node.setSelectionRange(old.selectionStart, old.selectionEnd);
  }
}

const SEVERITY = {
  title: "Severity", tight: true, value: (row) => row.severity,
  show: (row) => element("span", { class: `badge ${row.band}` }, `${row.severity} ${row.band}`),
};
const SINCE = { title: "Since (UTC)", tight: true, value: (row) => row.start, show: (row) => moment(row.start) };
const LASTED = {
  title: "Lasted", tight: true, value: (row) => row.end - row.start,
  show: (row) => (row.open ? element("strong", {}, `${row.lasted}, open`) : row.lasted),
};
const SUSPECTS = {
  title: "Whom to call", value: (row) => row.suspects.join(" "),
  show: ({ suspects }) => (suspects.length
    ? element("div", {}, ...suspects.slice(0, 2).map((name) => element("div", { class: "name", title: name }, name)))
    : "–"),
};
