// Standing problems, and measured values as a grid.
const VALUE_SHADES = ["#eef4fa", "#cfe2f3", "#9cc3e6", "#5b9bd0", "#1f5f9e"];

/** `more` gives what else a row shows when it is unfolded. */
function problemTable(rows, targets, more = () => "", page = 10, name = undefined) {
  const named = (site) => element("div", { class: "name", title: site }, element("a", targets.site(site), site));
  const opens = (row, holder) => holder.append(
    element("p", { class: "hint" }, `Links (${row.links.toLocaleString("en")}): `, ...row.listed.flatMap((link, n) =>
      [n ? ", " : "", targets.link ? element("a", targets.link(link.query), link.link) : link.link]), row.links > row.listed.length ? ", …" : ""),
    element("p", { class: "hint" }, `Standing problem ${row.id}.`), more(row));
  const what = (row) => element("span", {}, row.summary, ...row.marks.map((mark) => element("span", { class: "hint mark-line" }, mark)));
  return table({
    columns: [SEVERITY, { title: "Kind", tight: true, value: (row) => row.kind }, { title: "What", value: (row) => row.summary, show: what, opens },
      { title: "Whom to call", value: (row) => row.whom.join(" "), show: (row) => element("div", {}, ...row.whom.slice(0, 2).map(named)) },
      { title: "Since (UTC)", tight: true, value: (row) => row.since || 0, show: (row) => (row.since ? moment(row.since).slice(0, 10) : "all along") }],
    rows, page, name, empty: "None.",
  });
}

/** Darker is worse. A cell that breaks its floor is orange; each cell's number is in its title, and in it where there is room. */
function valueGrid(values, sites, room, targets) {
  const left = labelWidth(sites), top = left, byWorst = (end) => {
    const lines = new Map();
    for (const cell of values.cells) lines.set(cell[end], [...(lines.get(cell[end]) || []), cell[3] + 5 * cell[4]]);
    const score = (site) => lines.get(site).reduce((a, b) => a + b) / (lines.get(site).length + 1);
    return [...lines.keys()].sort((a, b) => score(b) - score(a) || a - b);
  };
  const [rows, columns] = [byWorst(0), byWorst(1)], size = Math.max(Math.min(Math.floor((room - left) / columns.length), 44), 14), height = Math.min(size, 22);
  const cells = values.cells.map(([from, to, text, shade, broken, short]) => {
    const x = left + columns.indexOf(to) * size, y = top + rows.indexOf(from) * height;
    return linkTo({ ...targets.pair(sites[from], sites[to]), class: "cell", tabindex: broken ? 0 : -1 }, `${sites[from]} to ${sites[to]}: ${text}${broken ? ", outside its floor" : ""}`,
      svg("rect", { x, y, width: size, height, fill: broken ? STATES.u.fill : VALUE_SHADES[shade] }),
      size < 24 ? "" : svg("text", { x: x + size / 2, y: y + height / 2 + 3, "text-anchor": "middle", "font-size": 9, fill: !broken && shade > 3 ? "#fff" : "#1c2530" }, short));
  });
  const width = left + size * columns.length, key = (fill, text) => element("span", {}, element("span", { class: "swatch", style: `background:${fill}` }), text);
  return element("div", {}, element("div", { class: "scroll" },
    svg("svg", { class: "grid values", viewBox: `0 0 ${width} ${top + height * rows.length}`, width, "aria-label": "Measured values, site by site" },
      ...columns.map((to, x) => columnLabel(sites[to], sites, left + (x + 0.5) * size, top, targets)),
      ...rows.map((from, y) => rowLabel(sites[from], sites, left, top + (y + 0.5) * height, targets)), ...cells)),
  element("p", { class: "hint legend" }, `From each row to each column, the worst link, in ${values.unit}:`,
    ...values.shades.map((text, n) => key(VALUE_SHADES[n], text)), key(STATES.u.fill, "outside its floor")));
}
