// The mesh as a grid, and sites over time. States differ in lightness or pattern, never in hue alone.

const STATES = {
  w: { name: "well", fill: "#cfe2f3" },
  s: { name: "standing problem", fill: "#8a76b8" },
  u: { name: "unwell", fill: "#ee9330" },
  b: { name: "badly unwell", fill: "#7a1608" },
  "?": { name: "unknown", fill: "url(#hatched)" },
  m: { name: "muted", fill: "url(#dotted)" },
  M: { name: "muted, unwell", fill: "url(#dotted-unwell)" },
  " ": { name: "untested", fill: "#fff" },
};
const URGENCY = " wsm?Mub";
const WEIGHT = { b: 1.2, u: 1, "?": 0.5, s: 0.3, M: 0.1 };
const SMALLEST_CELL = 11, LARGEST_CELL = 26;
const chosen = { grid: "all", everySite: false }; // it outlives a refresh

function patterns() {
  const tile = (id, ground, mark, turn = 0) => svg("pattern", { id, width: 5, height: 5, patternUnits: "userSpaceOnUse", patternTransform: `rotate(${turn})` },
    svg("rect", { width: 5, height: 5, fill: ground }), mark);
  const dot = () => svg("circle", { cx: 2.5, cy: 2.5, r: 1, fill: "#1c2530" });
  return svg("svg", { width: 0, height: 0, class: "patterns", "aria-hidden": "true" }, tile("hatched", "#f1f1f1", svg("rect", { width: 1.8, height: 5, fill: "#6b7480" }), 45),
    tile("dotted", "#fff", dot()), tile("dotted-unwell", STATES.u.fill, dot()));
}
document.body.append(patterns());

const swatch = (letter) => svg("svg", { class: "swatch", viewBox: "0 0 12 12", "aria-hidden": "true" },
  svg("rect", { width: 12, height: 12, fill: STATES[letter].fill, stroke: "#9aa4af" }));
const stateLegend = () => element("p", { class: "hint legend" }, ...Object.keys(STATES).map((x) => element("span", {}, swatch(x), STATES[x].name)));
const labelWidth = (names) => Math.min(LETTER * 1.08 * Math.max(11, ...names.map((name) => name.length)) + 8, roomWidth() < NARROW ? 112 : 190);
const linkTo = (attributes, title, ...children) => svg("a", attributes, svg("title", {}, title), ...children);

const cutFor = (names, room) => shortener(names, Math.floor((room - 6) / LETTER / 1.08));

function rowLabel(name, names, left, y, targets) {
  const text = svg("text", { x: left - 5, y: y + 4, "text-anchor": "end" }, cutFor(names, left)(name));
  return linkTo(targets.site(name), name, text);
}

const columnLabel = (name, names, x, top, targets) => linkTo(targets.site(name), name,
  svg("text", { transform: `translate(${x + 4} ${top - 4}) rotate(-90)` }, cutFor(names, top)(name)));

/** The cell from one site to another, in one grid or at its worst in all. */
function cellsOf(pictures) {
  const grids = pictures.grids.filter((grid) => chosen.grid === grid.name || !pictures.grids.some((each) => each.name === chosen.grid));
  return pictures.sites.map((_, from) => pictures.sites.map((__, to) =>
    URGENCY[Math.max(0, ...grids.map((grid) => URGENCY.indexOf(grid.rows[from][to] || " ")))]));
}

/** The tested ones, the most unwell first. Three is added to the count, or one bad link would make a whole bad row. */
function worstFirst(lines) {
  const scored = lines.map((cells, site) => {
    const tested = cells.filter((letter) => letter !== " ");
    return { site, tested: tested.length, score: tested.reduce((sum, letter) => sum + (WEIGHT[letter] || 0), 0) / (tested.length + 3) };
  });
  return scored.filter((line) => line.tested).sort((a, b) => b.score - a.score || a.site - b.site).map((line) => line.site);
}

function grid(pictures, room, targets) {
  const cells = cellsOf(pictures), { sites } = pictures, left = labelWidth(sites), top = left;
  const [rows, columns] = [worstFirst(cells), worstFirst(sites.map((_, to) => cells.map((row) => row[to])))];
  const fitting = Math.floor((room - left) / SMALLEST_CELL), hidden = Math.max(columns.length - fitting, 0);
  if (hidden && !chosen.everySite) [rows, columns].forEach((list) => list.splice(fitting));
  const size = Math.max(Math.min(Math.floor((room - left) / columns.length), LARGEST_CELL), SMALLEST_CELL);
  const [width, height] = [left + size * columns.length, top + size * rows.length];
  const heads = columns.map((to, x) => columnLabel(sites[to], sites, left + (x + 0.5) * size, top, targets));
  const lines = rows.flatMap((from, y) => [rowLabel(sites[from], sites, left, top + (y + 0.5) * size, targets), ...columns.map((to, x) => {
    const letter = cells[from][to], box = { x: left + x * size, y: top + y * size, width: size, height: size, fill: STATES[letter].fill };
    return linkTo({ ...targets.pair(sites[from], sites[to]), class: "cell", tabindex: WEIGHT[letter] >= 1 ? 0 : -1 },
      `${sites[from]} to ${sites[to]}: ${STATES[letter].name}`, svg("rect", box));
  })]);
  const corner = [svg("text", { x: left - 5, y: top - 16, "text-anchor": "end", class: "soft" }, "to →"), svg("text", { x: left - 5, y: top - 3, "text-anchor": "end", class: "soft" }, "from ↓")];
  const drawing = svg("svg", { class: "grid", viewBox: `0 0 ${width} ${height}`, width, "aria-label": "Sites by sites" }, ...corner, ...heads, ...lines);
  return { drawing, hidden, size };
}

function timeAxis(ticks, x, step, top) {
  const every = Math.ceil(44 / step), daily = ticks.at(-1) - ticks[0] > 2 * 86400000, labels = [];
  let last = -Infinity;
  ticks.forEach((tick, n) => {
    const text = daily ? moment(tick).slice(5, 10) : moment(tick).slice(11);
    if (n - last < every || (daily && n && moment(ticks[n - 1]).slice(5, 10) === text) || (daily && !n) || (ticks.length - n - 0.5) * step < 14) return;
    last = n;
    labels.push(svg("text", { x: x(tick) - step / 2, y: top - 5, "text-anchor": "middle", class: "soft" }, text));
  });
  return labels;
}

/** A row for each site and a column for each tick. `other` names the row of incidents that belong to no one row. */
function timeline(picture, room, targets, { other, size = 13, most = Infinity }) {
  const { sites, ticks } = picture, left = labelWidth(sites), step = (room - left) / ticks.length, top = 18;
  const period = ticks.length > 1 ? ticks[1] - ticks[0] : 3600000;
  const x = (time) => Math.min(left + Math.max((time - ticks[0]) / period + 1, 0) * step, room);
  const marks = picture.marks.filter((mark) => mark.end > ticks[0] - period), marked = new Set(marks.map((mark) => mark.row));
  const score = picture.rows.map((row, n) => [...row].reduce((sum, letter) => sum + (WEIGHT[letter] || 0), 0) / ticks.length + marked.has(n) + (WEIGHT[row[ticks.length - 1]] || 0));
  const order = sites.map((_, n) => n).filter((n) => picture.rows[n] || marked.has(n)).sort((a, b) => score[b] - score[a] || a - b).slice(0, most);
  if (marked.has(-1)) order.unshift(-1);
  const height = top + size * order.length, y = (row) => top + order.indexOf(row) * size;
  const lines = order.flatMap((row) => (row < 0
    ? [svg("text", { x: left - 5, y: y(row) + size / 2 + 4, "text-anchor": "end", class: "soft" }, other)]
    : [rowLabel(sites[row], sites, left, y(row) + size / 2, targets), ...[...picture.rows[row].matchAll(/(\S)\1*/g)].map((run) =>
      svg("rect", { x: left + run.index * step, y: y(row), width: run[0].length * step, height: size - 1, fill: STATES[run[1]].fill }))]));
  const columns = targets.time ? ticks.map((tick, n) => linkTo({ ...targets.time(tick), class: "moment", tabindex: -1 }, `Show ${moment(tick)} UTC`,
    svg("rect", { x: left + n * step, y: 0, width: step, height }))) : [];
  const bars = marks.filter((mark) => order.includes(mark.row)).map((mark) => linkTo({ ...targets.incident(mark.id), class: "mark" }, mark.summary,
    svg("rect", { x: Math.min(x(mark.start), room - 5), y: y(mark.row) + size / 2 - 2.5, width: Math.max(x(mark.end) - x(mark.start), 5), height: 4, rx: 2 })));
  return svg("svg", { class: "timeline", viewBox: `0 0 ${room} ${height}`, width: room, "aria-label": "Sites over time" }, ...timeAxis(ticks, x, step, top), ...lines, ...columns, ...bars);
}

const partlyKept = (picture) => (picture.whole ? "" : " For the earlier ticks only trouble is on record.");

/** `targets` gives the attributes of a link to a site, a pair, an incident and, if it can be shown, a time. */
function meshPictures(pictures, targets, spans = "") {
  const box = element("div", { class: "pictures" });
  function draw() {
    const beside = roomWidth() > 1100 && !chosen.everySite, room = beside ? Math.min(roomWidth() * 0.62, 200 + LARGEST_CELL * Math.max(pictures.sites.length, 12)) : roomWidth();
    const { drawing, hidden, size } = grid(pictures, room, targets), rest = beside ? roomWidth() - room - 28 : room;
    const button = (text, pressed, change) => element("button", { class: "tab", "aria-pressed": pressed, onclick: () => { Object.assign(chosen, change); draw(); } }, text);
    const unwell = (each) => each.rows.join("").replace(/[^ub]/g, "").length;
    const names = [["all", "worst of all"], ...pictures.grids.map((each) => [each.name, each.name + (unwell(each) ? ` (${unwell(each)})` : "")])];
    const most = chosen.everySite ? Infinity : Math.max(Math.floor((Number(drawing.viewBox.baseVal.height) - 18) / Math.max(size, 13)), 16);
    const more = hidden || chosen.everySite || pictures.sites.length > most;
    box.replaceChildren(
      element("section", { style: `width:${room}px` }, element("h2", {}, `Site to site, at ${moment(pictures.ticks.at(-1))} UTC`),
        element("p", { class: "tabs" }, ...names.map(([name, text]) => button(text, name === chosen.grid, { grid: name }))), element("div", { class: "scroll" }, drawing)),
      element("section", { style: `width:${rest}px` }, element("h2", {}, "Sites over time"), element("p", { class: "tabs" }, spans),
        timeline(pictures, rest, targets, { other: "no one site", size: Math.max(size, 13), most }),
        element("p", { class: "hint" }, "A site is unwell while an open incident names it. A black line is an incident's latest spell.", targets.time ? " Choose a time to see it." : "", partlyKept(pictures))),
      element("div", { class: "under" }, stateLegend(),
        more ? button(chosen.everySite ? "Show the worst sites" : `Show all ${pictures.sites.length} sites`, false, { everySite: !chosen.everySite }) : ""));
  }
  draw();
  return box;
}
