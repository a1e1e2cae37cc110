// An incident at a glance: the heat strip, its paths, and the text for a ticket.

const SHADES = ["#dce9f5", "#fdf0d5", "#f8c477", "#b8500f", "#611508"];
const SHADE_NAMES = ["usual", "slightly worse", "worse", "much worse", "far worse"];
const MOST_NAMED_ROWS = 30;

/** One rectangle for each run of equal cells. */
function stripRow({ link, cells }, y, height, left, width) {
  const step = width / cells.length;
  const runs = [...cells.matchAll(/(\d)\1*/g)].map((run) =>
    svg("rect", { x: left + run.index * step, y, width: run[0].length * step, height: height - (height > 5), fill: SHADES[run[1]] }));
  return svg("g", { "shape-rendering": "crispEdges" }, svg("title", {}, link), ...runs);
}

function heatStrip(strip, incident) {
  const named = strip.hit.length <= MOST_NAMED_ROWS;
  const narrow = roomWidth() < NARROW, most = narrow ? 60 : 84;
  const longest = Math.max(0, ...[...(named ? strip.hit : []), ...strip.others].map((row) => Math.min(row.link.length, most)));
  const left = narrow ? 0 : Math.min(10 + LETTER * longest, roomWidth() / 2), width = roomWidth() - left, parts = [];
  let y = 0;
  for (const [title, rows, withNames] of [["In this incident", strip.hit, named], ["Other links of the same hosts", strip.others, true]]) {
    if (!rows.length) continue;
    parts.push(svg("text", { x: left, y: (y += 18) - 5, class: "strong" }, `${title}: ${counted(rows.length, "link")}`));
    const height = withNames ? 13 : Math.max(220 / rows.length, 0.6);
    for (const row of rows) {
      const at = narrow ? { x: 0, y: withNames ? (y += 13) - 3 : y } : { x: left - 6, y: y + 10, "text-anchor": "end" };
      if (withNames) parts.push(svg("text", at, shortened(row.link, narrow ? most : Math.floor(left / LETTER))));
      parts.push(stripRow(row, y, height, left, width));
      y += height + (narrow && withNames ? 4 : 0);
    }
  }
  const x = (time) => left + (width * (time - strip.from)) / (strip.to - strip.from);
  if (incident.start > strip.from) parts.push(svg("line", { x1: x(incident.start), x2: x(incident.start), y1: 18, y2: y, class: "onset" }));
  for (let n = 0; n <= 4; n += narrow ? 4 : 1) {
    const time = strip.from + (n * (strip.to - strip.from)) / 4;
    parts.push(svg("text", { x: x(time), y: y + 15, "text-anchor": n === 0 ? "start" : n === 4 ? "end" : "middle" }, moment(time)));
  }
  const legend = SHADES.flatMap((shade, n) => [element("span", { class: "swatch", style: `background:${shade}` }), `${SHADE_NAMES[n]} `]);
  return [
    element("h3", {}, `Each link's ${strip.metric}, against its own baseline`),
    svg("svg", { class: "strip", viewBox: `0 0 ${left + width} ${y + 20}`, role: "img", "aria-label": "Each link over time" }, ...parts),
    element("p", { class: "hint" }, ...legend, "· white: no sample · dashed: the onset · times are UTC"),
  ];
}

function ticketBox(text) {
  const box = element("textarea", { class: "ticket", readonly: "", rows: Math.min(text.split("\n").length + 4, 34), "aria-label": "Text for a ticket" }, text);
  const said = element("span", { role: "status", class: "hint" });
  async function copy() {
    box.select(); // without https there is no clipboard, and the selection is copied
    const done = await (navigator.clipboard?.writeText(text).then(() => true, () => false) ?? false);
    said.textContent = done || document.execCommand("copy") ? " Copied." : " Press Ctrl-C to copy it.";
  }
  return [element("p", {}, element("button", { class: "more", type: "button", onclick: copy }, "Copy"), said), box];
}

function showCase(incident) {
  const { strip, paths } = incident.case || {}, parts = strip ? heatStrip(strip, incident) : [];
  if (paths) {
    parts.push(...pathGraph(paths.after ? "Paths before" : "Paths", paths.before, paths));
    if (paths.after) parts.push(...pathGraph("Paths after", paths.after, paths));
    const legend = `Of ${counted(paths.before.length, "link")}, each from one end to the other. Red and bold: a suspect.`;
    parts.push(element("p", { class: "hint" }, legend, paths.after ? " Blue: a hop that was taken instead." : ""));
  }
  if (incident.ticket) parts.push(element("details", {}, element("summary", {}, "Text for a ticket"), ...ticketBox(incident.ticket)));
  return element("div", { class: "case" }, ...parts);
}
