/** Keeps an open page current. It asks for the pulse, and loads the page again when there are new results. */

import { TARGETS } from "./addresses.js";
import { labelTitle, showNoAnswer, showPulse } from "./banner.js";
import { disposeAll, drawAll } from "./drawings/index.js";
import { keepingState } from "./keeping.js";
import { arrangeTables } from "./tables.js";

const ASK_EVERY_MS = 15_000;
const PATIENCE_MS = 30_000;

const main = document.querySelector("main");
let lastAnswer = new Date();

async function ask(address) {
  const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), cache: "no-store" });
  if (!reply.ok) {
    throw new Error(`HTTP ${reply.status}`);
  }
  return reply;
}

function replaceMain(renewed) {
  main.style.minHeight = `${main.offsetHeight}px`; // The page must not scroll up while its drawings are empty.
  disposeAll(main);
  keepingState(main, () => {
    main.replaceChildren(...renewed.childNodes);
    arrangeTables(main);
  });
  drawAll(main, TARGETS);
  main.style.minHeight = "";
  main.dataset.stamp = renewed.dataset.stamp;
  main.toggleAttribute("data-retry", renewed.hasAttribute("data-retry"));
}

/** Load this page again in place, and say whether that worked. */
export async function renew() {
  let renewed;
  try {
    const reply = await ask(location.href);
    renewed = new DOMParser().parseFromString(await reply.text(), "text/html");
  } catch {
    return false;
  }
  if (!renewed.querySelector("main[data-stamp]")) {
    return false; // A proxy has answered with a page of its own, such as its login.
  }
  const clock = document.getElementById("when");
  keepingState(clock, () => clock.replaceChildren(...renewed.getElementById("when").childNodes));
  replaceMain(renewed.querySelector("main"));
  document.title = renewed.title;
  labelTitle();
  return true;
}

async function followPulse() {
  let pulse;
  try {
    pulse = await (await ask("pulse")).json();
  } catch {
    showNoAnswer(lastAnswer);
    return;
  }
  lastAnswer = new Date();
  const hasNews = pulse.stamp !== main.dataset.stamp;
  const isRenewed = (hasNews || main.hasAttribute("data-retry")) && (await renew());
  showPulse(pulse, isRenewed || !hasNews);
}

/** An error's page lacks the scripts of the page that was asked for, so that one is loaded whole once it works. */
async function retryAfterError() {
  try {
    await ask(location.href);
    location.reload();
  } catch {
    // The next round tries again.
  }
}

export function keepCurrent() {
  labelTitle();
  if (main.dataset.stamp) {
    setInterval(followPulse, ASK_EVERY_MS);
    document.addEventListener("visibilitychange", () => {
      if (!document.hidden) {
        followPulse();
      }
    });
  } else if (main.hasAttribute("data-retry")) {
    setInterval(retryAfterError, ASK_EVERY_MS);
  }
}
