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
const moment = (ms) => new Date(ms).toISOString().slice(0, 16).replace("T", " ");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/**
 * A sortable table that shows a page of rows at a time.
 * A column has a title, a `value` to sort by, and optionally `show`. `opens` builds what unfolds under a row.
 */
function table({ columns, rows, page, empty, unfoldFirst = false }) {
  const box = element("div", { class: "scroll" });
  let sorted = null, descending = false, limit = page;

  function cell(column, row, line) {
    const content = (column.show || column.value)(row);
    if (!column.opens) return element("td", { class: column.tight ? "tight" : "", "data-title": column.title }, content);
    let detail = null;
    const button = element("button", { class: "opener", "aria-expanded": false }, content);
    button.addEventListener("click", () => {
      button.setAttribute("aria-expanded", !detail);
      if (detail) {
        detail.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
        detail.remove();
        detail = null;
      } else {
        const holder = element("td", { class: "detail", colspan: columns.length });
        line.after((detail = element("tr", {}, holder)));
        column.opens(row, holder);
      }
    });
    return element("td", {}, button);
  }

  function heading(column, position) {
    const sort = () => {
      descending = sorted === column ? !descending : typeof column.value(rows[0]) === "number";
      sorted = column;
      draw();
      box.querySelectorAll("th button")[position].focus();
    };
    const order = sorted !== column ? "none" : descending ? "descending" : "ascending";
    return element("th", { scope: "col", "aria-sort": order }, element("button", { onclick: sort }, column.title));
  }

  function draw() {
    const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0) * (descending ? -1 : 1);
    const ordered = sorted ? [...rows].sort((a, b) => compare(sorted.value(a), sorted.value(b))) : rows;
    const lines = ordered.slice(0, limit).map((row) => {
      const line = element("tr", {});
      line.append(...columns.map((column) => cell(column, row, line)));
      return line;
    });
    const head = element("thead", {}, element("tr", {}, ...columns.map(heading)));
    box.replaceChildren(element("table", { class: "list" }, head, element("tbody", {}, ...lines)));
    if (rows.length <= limit) return;
    const more = () => {
      const first = limit;
      limit *= 3;
      draw();
      box.querySelector("tbody").children[first].querySelector("button")?.focus();
    };
    box.append(element("button", { class: "more", onclick: more }, `Show more (${limit} of ${rows.length.toLocaleString("en")})`));
  }

  if (!rows.length) return element("p", { class: "hint" }, empty);
  draw();
  if (unfoldFirst) queueMicrotask(() => box.querySelector(".opener").click());
  return box;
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
