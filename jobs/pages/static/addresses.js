/** Where the drawings of a live page lead. Each address is relative, and keeps the page's time. */

function inAddress(ms) {
  return `${new Date(ms).toISOString().slice(0, 16)}Z`;
}

function address(path, query) {
  const time = new URLSearchParams(location.search).get("at");
  const fields = time ? { at: time, ...query } : query;
  return `${path}?${new URLSearchParams(fields)}`;
}

function thisPageAt(ms) {
  const fields = new URLSearchParams(location.search);
  fields.set("at", inAddress(ms));
  return `?${fields}`;
}

export const TARGETS = {
  site: (name) => address("site", { name }),
  hop: (name) => address("hop", { name }),
  pair: (a, b) => address("pair", { a, b }),
  incident: (id) => address("incident", { id }),
  time: thisPageAt,
};
