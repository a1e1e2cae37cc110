/**
 * Narrows the report's tables by the search box, or by a choice of a site, a pair or an incident.
 *
 * A choice stands in the fragment of the address, such as `#site?name=CERN`, so Back undoes it.
 * A new search ends the choice, and a new choice ends the search, so that an old one never hides what is asked for.
 */

import { selectRows } from "./tables.js";

const BETWEEN_WORDS = /<?-+>|[\s,;→]+/;
const searchBox = document.getElementById("search");
const openOnly = document.getElementById("open-only");

const fragment = (kind, query) => `#${kind}?${new URLSearchParams(query)}`;

export const TARGETS = {
  site: (name) => fragment("site", { name }),
  pair: (a, b) => fragment("pair", { a, b }),
  incident: (id) => fragment("incident", { id }),
};

/** Return the choice in the address, with the names or the id that it gives, or null if there is none. */
function presentChoice() {
  const [kind, query] = location.hash.slice(1).split("?");
  return Object.hasOwn(TARGETS, kind) ? { kind, names: [...new URLSearchParams(query).values()] } : null;
}

const ownSites = (row) => row.dataset.own?.split("\n") ?? [];
const touchedSites = (row) => row.dataset.touched?.split("\n") ?? [];

/** Put a site's own rows first. Among them, those that blame it come before those of its lone links. */
function ownFirst(rows, isOwn) {
  const rank = (row) => (isOwn(row) ? Number("lone" in row.dataset) : 2);
  return rows.toSorted((a, b) => rank(a) - rank(b));
}

function ofChoice(rows, { kind, names }) {
  if (kind === "incident") {
    return rows.filter((row) => [row.dataset.id, row.dataset.words].includes(names[0]));
  }
  const reached = rows.filter((row) => names.every((name) => [...ownSites(row), ...touchedSites(row)].includes(name)));
  // The second name of a pair is looked for after a row's first site, so rows with both in that order lead.
  return ownFirst(reached, (row) => names.every((name, position) => ownSites(row).includes(name, position)));
}

/** Return the rows that have every word. A site that is named in full comes before one that only holds the word. */
function ofSearch(rows, words) {
  const found = rows.filter((row) => {
    const text = [row.textContent, ...Object.values(row.dataset)].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const isOwnBy = (matches) => (row) =>
    ownSites(row).some((site) => words.some((word) => matches(site.toLowerCase(), word)));
  const holdsWord = isOwnBy((site, word) => site.includes(word));
  const isWord = isOwnBy((site, word) => site === word);
  return ownFirst(ownFirst(found, holdsWord), isWord);
}

function showChoice(choice) {
  const notice = document.getElementById("chosen");
  notice.hidden = !choice;
  for (const sentence of notice.querySelectorAll("[data-choice]")) {
    sentence.hidden = sentence.dataset.choice !== choice?.kind;
    sentence
      .querySelectorAll("strong")
      .forEach((name, position) => name.replaceChildren(choice?.names[position] ?? ""));
  }
}

function narrowTables() {
  const choice = presentChoice();
  const words = searchBox.value.toLowerCase().split(BETWEEN_WORDS).filter(Boolean);
  const select = (rows) => {
    const wanted = rows.filter((row) => !(openOnly.checked && "closed" in row.dataset));
    return choice ? ofChoice(wanted, choice) : ofSearch(wanted, words);
  };
  for (const holder of document.querySelectorAll(".card > [data-table]")) {
    selectRows(holder, select);
  }
  showChoice(choice);
}

function onNewAddress() {
  const choice = presentChoice();
  if (choice) {
    searchBox.value = "";
    openOnly.checked = false;
  }
  narrowTables();
  if (choice) {
    document.getElementById(choice.kind === "pair" ? "findings" : "incidents").scrollIntoView();
  }
}

function onSearch() {
  if (presentChoice()) {
    history.replaceState(null, "", "#all");
  }
  narrowTables();
}

export function listenToFilters() {
  searchBox.addEventListener("input", onSearch);
  openOnly.addEventListener("change", narrowTables);
  window.addEventListener("hashchange", onNewAddress);
  if (presentChoice()) {
    onNewAddress();
  }
}
