/** The layout of traceroutes: which hops follow which, and in which column each one stands. */

/**
 * @typedef {object} Node
 * @property {string} name
 * @property {"source" | "hop" | "destination"} part A site that both sends and receives is two nodes.
 * @property {Set<Node>} followers
 */

function partAt(position, length) {
  if (position === 0) {
    return "source";
  }
  return position === length - 1 ? "destination" : "hop";
}

function reaches(from, to, seen = new Set()) {
  if (from === to) {
    return true;
  }
  if (seen.has(from)) {
    return false;
  }
  seen.add(from);
  return [...from.followers].some((follower) => reaches(follower, to, seen));
}

/** Count the nodes of a path that are already known to lead to an earlier node of that path. */
function stepsAgainstTheFlow(path) {
  return path.filter((node, position) => path.slice(0, position).some((earlier) => reaches(node, earlier))).length;
}

/** Make each node of a path a follower of the one before, unless that would close a loop. */
function connect(path) {
  for (let position = 1; position < path.length; position += 1) {
    if (!reaches(path[position], path[position - 1])) {
      path[position - 1].followers.add(path[position]);
    }
  }
}

/**
 * Join paths into one graph without loops. A path that runs against those before it is mirrored.
 * @param {string[][]} namedPaths Each has the names of its source, its hops and its destination.
 * @returns {Node[][]} The nodes of each path, from left to right.
 */
export function ordered(namedPaths) {
  const known = new Map();

  function nodeAt(name, position, names) {
    const part = partAt(position, names.length);
    const key = `${part} ${name}`;
    if (!known.has(key)) {
      known.set(key, { name, part, followers: new Set() });
    }
    return known.get(key);
  }

  return namedPaths.map((names) => {
    const forward = [...new Set(names.map(nodeAt))];
    const mirrored = [...new Set([...names].reverse().map(nodeAt))];
    const path = stepsAgainstTheFlow(mirrored) < stepsAgainstTheFlow(forward) ? mirrored : forward;
    connect(path);
    return path;
  });
}

/**
 * Put each node to the right of all that lead to it, and the destinations in the last column.
 * @param {Node[][]} paths As `ordered` returns them.
 * @returns {Node[][]} The nodes of each column.
 */
export function columnsOf(paths) {
  const nodes = [...new Set(paths.flat())];
  const columnOf = new Map(nodes.map((node) => [node, 0]));

  function pushFollowersRight(node) {
    for (const follower of node.followers) {
      if (columnOf.get(follower) <= columnOf.get(node)) {
        columnOf.set(follower, columnOf.get(node) + 1);
        pushFollowersRight(follower);
      }
    }
  }

  nodes.forEach(pushFollowersRight);
  const last = Math.max(...columnOf.values());
  for (const destination of nodes.filter((node) => node.part === "destination")) {
    columnOf.set(destination, last);
  }
  const occupied = [...new Set(columnOf.values())].sort((column, other) => column - other);
  return occupied.map((column) => nodes.filter((node) => columnOf.get(node) === column));
}
