// Looking back: the review of a period, and a site's links before and after a time.

function plainTable(columns, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  return element("div", { class: "scroll" }, element("table", { class: "levels" }, line("th", columns), ...rows.map((cells) => line("td", cells))));
}

/** It asks for this page again, with other values in some of its fields. */
function timesForm(fields, button) {
  const names = fields.map(([name]) => name), kept = [...asked].filter(([name]) => !names.includes(name));
  return element("form", { class: "actions" }, ...kept.map(([name, value]) => element("input", { type: "hidden", name, value })),
    ...fields.map(([name, label, value]) => element("label", {}, `${label} `, element("input", { type: "text", class: "date", name, value, "aria-label": label, placeholder: "2026-01-31" }))),
    element("button", { class: "more" }, button));
}

const movedTable = (title, rows) => (rows.length
  ? [element("h3", {}, `${title} (${rows.length})`), table({ name: title, columns: [LINK, ...CHANGE], rows, page: 8 })] : []);

function showComparison(comparison) {
  const form = timesForm([["around", "A change on", asked.get("around") || ""], ["until", "that lasted until", asked.get("until") || ""]], "Compare");
  if (!comparison) return [heading("Before and after"), form];
  return [heading("Before and after"), form, ...(comparison.message ? [element("p", {}, `${comparison.message}.`)] : [
    plainTable(["", "Typical link", "Links"], comparison.rows), hint(`${comparison.periods[0]} against ${comparison.periods[1]}.`),
    ...movedTable("Got worse", comparison.worse), ...movedTable("Got better", comparison.better)])];
}

function showReview({ sheet, span: [from, to], site, columns, rows }, page) {
  const text = (time) => (time % 86400000 ? isoOf(time) : isoOf(time).slice(0, 10));
  const period = (shift) => ({ from: text(from + shift * (to - from)), to: text(to + shift * (to - from)) });
  const others = [element("a", { href: here(period(-1)) }, "The period before"), element("a", { href: here(period(1)) }, "The period after"),
    ...(site ? [anchor("review", period(0), "All sites"), anchor("site", { name: site }, "Its page"), element("a", { href: here({ ...period(0), format: "file" }) }, "As a file")] : [])];
  const column = (title, n) => ({
    title, tight: n > 0 && n < 6, value: (row) => (n > 0 && n < 6 ? row.figures[n - 1] ?? -1 : row.cells[n]),
    show: (row) => (n ? row.cells[n] : anchor("review", { ...period(0), site: row.cells[0] }, row.cells[0])),
  });
  page.append(timesForm([["from", "From", text(from)], ["to", "To", text(to)]], "Review"), hint(...joined(others, " · ")), element("p", { class: "lead" }, sheet.lead),
    ...sheet.parts.flatMap((part) => [heading(part.title), part.rows ? plainTable(part.columns, part.rows) : element("ul", {}, ...part.items.map((item) => element("li", {}, item)))]),
    ...sheet.notes.map((note) => hint(note)), rows ? element("div", { class: "ranking" }, table({ name: "ranking", columns: columns.map(column), rows, page: 60 })) : "");
}
