/** Sends the forms that set a mark without leaving the page, and says what came of it. */

import { renew } from "./refreshing.js";

const NO_ANSWER = "meshsift did not answer, so it is not known whether that was done.";
const NOT_RENEWED = "The page could not be loaded again, so it does not show that yet.";
const SUCCESS_IS_SHOWN_MS = 12_000;

let isSending = false;
let clearing = null;

/** Show an action's answer. A failure stays until the next action. */
function say(text, isSuccess = false) {
  const answer = document.getElementById("said");
  answer.textContent = text;
  clearTimeout(clearing);
  if (isSuccess) {
    clearing = setTimeout(() => answer.replaceChildren(), SUCCESS_IS_SHOWN_MS);
  }
}

/** Return meshsift's own words in a reply. Anything but plain text comes from a proxy, and gives null. */
async function wordsOf(reply) {
  const isPlainText = reply.headers.get("Content-Type")?.startsWith("text/plain");
  return isPlainText ? (await reply.text()).trim() : null;
}

async function send(form, button) {
  const action = button.getAttribute("formaction") ?? form.getAttribute("action");
  let reply;
  let words;
  try {
    reply = await fetch(action, { method: "POST", body: new URLSearchParams(new FormData(form, button)) });
    words = await wordsOf(reply);
  } catch {
    say(NO_ANSWER);
    return;
  }
  if (words === null) {
    say(`${NO_ANSWER} The reply was HTTP ${reply.status}.`);
  } else if (reply.ok) {
    form.reset();
    const isRenewed = await renew();
    say(isRenewed ? words : `${words} ${NOT_RENEWED}`, isRenewed);
  } else {
    say(`Not done: ${words}`);
  }
}

async function onSubmit(event) {
  if (event.target.getAttribute("method") !== "post") {
    return;
  }
  event.preventDefault();
  if (!isSending) {
    isSending = true;
    await send(event.target, event.submitter);
    isSending = false;
  }
}

export function listenToActions() {
  document.addEventListener("submit", onSubmit);
  // A double click is one action, even if the first has been answered before the second click.
  document.addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.matches("form button")) {
      event.preventDefault();
    }
  });
}
