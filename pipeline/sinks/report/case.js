// An incident at a glance: the heat strip, the paths, and the text for a ticket.

const SHADES = ["#dce9f5", "#fdf0d5", "#f8c477", "#b8500f", "#611508"];
const SHADE_NAMES = ["usual", "slightly worse", "worse", "much worse", "far worse"];
const MOST_NAMED_ROWS = 30;
const LETTER = 6.2; // its usual width in the drawings

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

/** One rectangle for each run of equal cells. */
function stripRow({ link, cells }, y, height, left, width) {
  const step = width / cells.length;
  const runs = [...cells.matchAll(/(\d)\1*/g)].map((run) =>
    svg("rect", { x: left + run.index * step, y, width: run[0].length * step, height: height - (height > 5), fill: SHADES[run[1]] }));
  return svg("g", { "shape-rendering": "crispEdges" }, svg("title", {}, link), ...runs);
}

function heatStrip(strip, incident) {
  const named = strip.hit.length <= MOST_NAMED_ROWS;
  const longest = Math.max(0, ...[...(named ? strip.hit : []), ...strip.others].map((row) => Math.min(row.link.length, 54)));
  const left = 10 + LETTER * longest, width = 1230 - left, parts = [];
  let y = 0;
  for (const [title, rows, withNames] of [["In this incident", strip.hit, named], ["Other links of the same hosts", strip.others, true]]) {
    if (!rows.length) continue;
    parts.push(svg("text", { x: left, y: (y += 18) - 5, class: "strong" }, `${title}: ${counted(rows.length, "link")}`));
    const height = withNames ? 13 : Math.max(220 / rows.length, 0.6);
    for (const row of rows) {
      if (withNames) parts.push(svg("text", { x: left - 6, y: y + 10, "text-anchor": "end" }, shortened(row.link, 54)));
      parts.push(stripRow(row, y, height, left, width));
      y += height;
    }
  }
  const x = (time) => left + (width * (time - strip.from)) / (strip.to - strip.from);
  if (incident.start > strip.from) parts.push(svg("line", { x1: x(incident.start), x2: x(incident.start), y1: 18, y2: y, class: "onset" }));
  for (let n = 0; n <= 4; n++) {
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

/** A node stands right of all that lead to it, as far as loops allow. Sources and destinations are nodes apart. */
function columnsOf(paths) {
  const column = new Map(paths.flat().map((node) => [node, 0]));
  const most = 2 * Math.max(...paths.map((path) => path.length));
  for (let pass = 0; pass < most; pass++) {
    for (const path of paths) {
      path.slice(1).forEach((node, n) => column.set(node, Math.min(Math.max(column.get(node), column.get(path[n]) + 1), most)));
    }
  }
  const last = Math.max(...column.values());
  for (const path of paths) column.set(path.at(-1), last);
  return [...new Set(column.values())].sort((a, b) => a - b).map((at) => [...column.keys()].filter((node) => column.get(node) === at));
}

/** The domain that most names end in says nothing, and takes room. */
function commonDomain(names) {
  const domains = names.flatMap((name) => [...name.matchAll(/\.(?=[a-z])/gi)].map((dot) => name.slice(dot.index)));
  const common = [...new Set(domains)].filter((domain) => 2 * names.filter((name) => name.endsWith(domain)).length > names.length);
  return common.sort((a, b) => b.length - a.length)[0] || "";
}

/** Above or below its node, and as long as there is room for. `used` holds the labels that are placed. */
function label(text, x, y, below, used) {
  const free = (box) => !used.some((other) => Math.abs(other.y - box.y) < 13 && Math.abs(other.x - box.x) < other.half + box.half);
  for (const most of [34, 22, 14, 8]) {
    for (const offset of below ? [20, -12] : [-12, 20]) {
      const shown = shortened(text, most), box = { x, y: y + offset, half: (shown.length * LETTER) / 2 + 4 };
      if (free(box)) {
        used.push(box);
        return svg("text", { x, y: box.y, "text-anchor": "middle" }, shown);
      }
    }
  }
  return "";
}

function pathGraph(title, named, { suspects, taken }) {
  const paths = named.map((path) => [...new Set(path.map((name, n) => (n === 0 ? "<" : n === path.length - 1 ? ">" : " ") + name))]);
  const columns = columnsOf(paths), rows = Math.max(...columns.map((nodes) => nodes.length));
  const width = 1230, gap = (width - 150) / (columns.length - 1), height = 44 * rows + 16, at = new Map();
  columns.forEach((nodes, x) => nodes.forEach((node, y) => at.set(node, [75 + x * gap, (height * (y + 0.5)) / nodes.length, x])));
  const edges = paths.flatMap((path) => path.slice(1).map((node, n) => {
    const [[x1, y1], [x2, y2]] = [at.get(path[n]), at.get(node)];
    return svg("path", { class: "edge", d: `M${x1},${y1}C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}` });
  }));
  const roleOf = (node) => (suspects.includes(node.slice(1)) ? "suspect" : taken.includes(node.slice(1)) ? "taken" : "");
  const domain = commonDomain([...at.keys()].filter((node) => node[0] === " ")), used = [];
  const nodes = [...at].sort(([a], [b]) => roleOf(b).length - roleOf(a).length).map(([node, [x, y, column]]) => {
    const name = node.slice(1), role = roleOf(node);
    const text = !role && domain && name.endsWith(domain) ? name.slice(0, -domain.length) : name;
    return svg("g", { class: `node ${role}` }, svg("title", {}, name + (role && ` (${role})`)),
      svg("circle", { cx: x, cy: y, r: role ? 8 : 4 }), label(text, x, y, column % 2, used));
  });
  return [element("h3", {}, title), svg("svg", { class: "graph", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, ...edges, ...nodes)];
}

function showCase(incident) {
  const { strip, paths } = incident.case || {}, parts = strip ? heatStrip(strip, incident) : [];
  if (paths) {
    parts.push(...pathGraph(paths.after ? "Paths before" : "Paths", paths.before, paths));
    if (paths.after) parts.push(...pathGraph("Paths after", paths.after, paths));
    const legend = `Of ${counted(paths.before.length, "link")}, from left to right; point at a hop for its full name. Red: a suspect.`;
    parts.push(element("p", { class: "hint" }, legend, paths.after ? " Blue: a hop that was taken instead." : ""));
  }
  if (incident.ticket) {
    const box = element("textarea", { class: "ticket", readonly: "", rows: 7, "aria-label": "Text for a ticket" }, incident.ticket);
    parts.push(element("details", {}, element("summary", {}, "Text for a ticket"), box));
  }
  return element("div", { class: "case" }, ...parts);
}
