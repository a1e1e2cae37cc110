/** Shows a banner above the page, and its label in the title of the browser's tab. */

const WARNING_IN_TITLE = /^⚠ .*? · /;

/** Put the label of the present banner before the page's title. */
export function labelTitle() {
  const label = document.querySelector("#banner .banner")?.dataset.label;
  const title = document.title.replace(WARNING_IN_TITLE, "");
  document.title = label ? `⚠ ${label} · ${title}` : title;
}

/** Show this element as the banner, or none for null. An equal one is left alone, or it would be read aloud again. */
function show(banner) {
  const holder = document.getElementById("banner");
  if (!banner) {
    holder.replaceChildren();
  } else if (!banner.isEqualNode(holder.firstElementChild)) {
    holder.replaceChildren(banner);
  }
  labelTitle();
}

function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

/** Show the service's own banner from a pulse. If it has none, warn if the page lacks the latest results. */
export function showPulse(pulse, isCurrent) {
  const ofService = new DOMParser().parseFromString(pulse.banner, "text/html").querySelector(".banner");
  show(ofService ?? (isCurrent ? null : fromTemplate("not-renewed")));
  document.getElementById("service").textContent = pulse.service;
}

/** Say that the service has not answered since that date. */
export function showNoAnswer(lastAnswer) {
  const banner = fromTemplate("no-answer");
  banner.querySelector("time").textContent = lastAnswer.toISOString().slice(0, 16).replace("T", " ");
  show(banner);
  document.getElementById("service").textContent = "service gone";
}
