/** A tooltip needs a mouse and a wait, so a line below a drawing says at once what is focused or pointed at. */

import { html } from "./elements.js";

/** Return a line that shows the title of whichever link in the container has the focus or the pointer. */
export function readoutOf(container) {
  const readout = html("p", { class: "readout", "aria-hidden": "true" });
  const show = (event) => {
    readout.textContent = event.target.closest("a")?.querySelector("title")?.textContent ?? "";
  };
  container.addEventListener("focusin", show);
  container.addEventListener("pointerover", show);
  container.addEventListener("pointerleave", () => readout.replaceChildren());
  return readout;
}
