/** Keeps what the reader has typed, opened or focused while a part of the page is replaced by a newer one. */

const KEPT = "a, button, input:not([type=hidden]), select, textarea, details, summary";
const CHOSEN_TAB = "meshsift.chosenTab";

/** Return what tells an element from others, also in a newer version of the page. */
function labelOf(element) {
  const text = element.matches("details, .more") ? "" : element.textContent.trim();
  const label = element.getAttribute("aria-label") ?? element.getAttribute("href") ?? text;
  return `${element.tagName} ${element.closest("[data-table]")?.dataset.table} ${label}`;
}

/** Return the elements under `root` by their labels. Those with the same label are numbered. */
function byLabel(root) {
  const elements = new Map();
  const counts = new Map();
  for (const element of root.querySelectorAll(KEPT)) {
    if (element.closest(".canvas")) {
      continue; // The drawings keep their own focus.
    }
    const label = labelOf(element);
    counts.set(label, (counts.get(label) ?? 0) + 1);
    elements.set(`${label} ${counts.get(label)}`, element);
  }
  return elements;
}

function carryOver(old, renewed, hadFocus) {
  if (old.matches("input, select")) {
    renewed.value = old.value;
  }
  if (old.matches("details")) {
    renewed.open = old.open;
  }
  if (hadFocus) {
    renewed.focus({ preventScroll: true });
  }
  if (hadFocus && old.matches("input, textarea")) {
    renewed.setSelectionRange(old.selectionStart, old.selectionEnd);
  }
}

/** Call `replace`, which changes what is under `root`, and carry the reader's state over to the new elements. */
export function keepingState(root, replace) {
  const before = byLabel(root);
  const focused = document.activeElement;
  replace();
  for (const [label, renewed] of byLabel(root)) {
    const old = before.get(label);
    if (old) {
      carryOver(old, renewed, old === focused);
    }
  }
}

/** A tab that is a link loads another page. There the same tab gets the focus again. */
export function keepFocusOnTabs() {
  const chosenText = sessionStorage.getItem(CHOSEN_TAB);
  sessionStorage.removeItem(CHOSEN_TAB);
  const tabs = [...document.querySelectorAll("a.tab")];
  tabs.find((tab) => tab.textContent === chosenText)?.focus();

  document.addEventListener("click", ({ target }) => {
    if (target.matches("a.tab")) {
      sessionStorage.setItem(CHOSEN_TAB, target.textContent);
    }
  });
}
