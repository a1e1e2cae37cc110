/** Unfolds the evidence under a row of the report. The file holds all of it packed, to stay small enough to mail. */

import { disposeAll, drawAll } from "./drawings/index.js";

let unpacking = null;

/** Return the HTML that unfolds under each row, by the id of its record. It is JSON, gzipped and in base64. */
async function unpack() {
  const bytes = Uint8Array.from(atob(document.getElementById("details").textContent), (byte) => byte.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

async function unfold(opener, targets) {
  const row = opener.closest("tr");
  const unfolded = document.createElement("tr");
  unfolded.className = "unfolded";
  const cell = unfolded.insertCell();
  cell.className = "detail";
  cell.colSpan = row.cells.length;
  row.after(unfolded);
  opener.setAttribute("aria-expanded", "true");

  unpacking ??= unpack();
  const html = (await unpacking)[opener.dataset.opens];
  cell.append(...new DOMParser().parseFromString(html, "text/html").body.childNodes);
  drawAll(cell, targets);
  cell.querySelector(".opener")?.click(); // An incident shows the evidence of its most typical interval at once.
}

function fold(opener) {
  const unfolded = opener.closest("tr").nextElementSibling;
  disposeAll(unfolded);
  unfolded.remove();
  opener.setAttribute("aria-expanded", "false");
}

export function listenToOpeners(targets) {
  document.addEventListener("click", ({ target }) => {
    if (!target.matches(".opener")) {
      return;
    }
    if (target.getAttribute("aria-expanded") === "true") {
      fold(target);
    } else {
      unfold(target, targets);
    }
  });
}
