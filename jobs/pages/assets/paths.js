// Traceroutes as a diagram; on a narrow screen, as lists.

/** Each node's followers. A path that runs against the others is mirrored, and a step that would close a loop is left out. */
function ordered(named) {
  const next = new Map(), paths = [];
  const reaches = (from, to, seen = new Set()) =>
    from === to || (!seen.has(from) && seen.add(from) && [...(next.get(from) || [])].some((node) => reaches(node, to, seen)));
  const nodesOf = (path) => [...new Set(path.map((name, n) => (n === 0 ? "<" : n === path.length - 1 ? ">" : " ") + name))];
  const against = (path) => path.filter((node, n) => path.slice(0, n).some((earlier) => reaches(node, earlier))).length;
  for (const each of named) {
    const [forward, mirrored] = [nodesOf(each), nodesOf([...each].reverse())];
    const path = against(mirrored) < against(forward) ? mirrored : forward;
    for (const node of path) if (!next.has(node)) next.set(node, new Set());
    path.slice(1).forEach((node, n) => reaches(node, path[n]) || next.get(path[n]).add(node));
    paths.push(path);
  }
  return { next, paths };
}

/** A node stands right of all that lead to it. Sources and destinations are nodes apart. */
function columnsOf(next) {
  const column = new Map([...next.keys()].map((node) => [node, 0]));
  const push = (node) => {
    for (const later of next.get(node)) if (column.get(later) <= column.get(node)) push(column.set(later, column.get(node) + 1) && later);
  };
  [...next.keys()].forEach(push);
  const last = Math.max(...column.values());
  for (const node of column.keys()) if (node[0] === ">") column.set(node, last);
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

function pathGraph(title, named, { suspects = [], taken = [], owners = {} } = {}) {
  const roleOf = (node) => (suspects.includes(node.slice(1)) ? "suspect" : taken.includes(node.slice(1)) ? "taken" : "");
  if (roomWidth() < NARROW) {
    const hop = (name, n) => [n ? " → " : "", element("span", { class: roleOf(` ${name}`) }, name)];
    return [element("h3", {}, title), ...named.slice(0, 4).map((path) => element("p", { class: "path" }, ...path.flatMap(hop)))];
  }
  const { next, paths } = ordered(named), columns = columnsOf(next), rows = Math.max(...columns.map((nodes) => nodes.length));
  const width = roomWidth(), gap = (width - 150) / (columns.length - 1), height = 44 * rows + 16, at = new Map();
  columns.forEach((nodes, x) => nodes.forEach((node, y) => at.set(node, [75 + x * gap, (height * (y + 0.5)) / nodes.length, x])));
  const edges = paths.flatMap((path) => path.slice(1).map((node, n) => {
    const [[x1, y1], [x2, y2]] = [at.get(path[n]), at.get(node)];
    return svg("path", { class: "edge", d: `M${x1},${y1}C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}` });
  }));
  const domain = commonDomain([...at.keys()].filter((node) => node[0] === " ")), used = [];
  const nodes = [...at].sort(([a], [b]) => roleOf(b).length - roleOf(a).length).map(([node, [x, y, column]]) => {
    const name = node.slice(1), role = roleOf(node);
    const text = !role && domain && name.endsWith(domain) ? name.slice(0, -domain.length) : name;
    return svg("g", { class: `node ${role}` }, svg("title", {}, name + (owners[name] ? `, of ${owners[name]}` : "") + (role && ` (${role})`)),
      svg("circle", { cx: x, cy: y, r: role ? 8 : 4 }), label(text, x, y, column % 2, used));
  });
  return [element("h3", {}, title), svg("svg", { class: "graph", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title }, ...edges, ...nodes)];
}

