/** Keeps the drawings fitted to the window and to its colours. */

import { drawAll } from "./drawings/index.js";

/** Draw everything under `root` now, and again whenever its width or the colour scheme changes. */
export function keepDrawn(root, targets) {
  let drawnWidth = root.clientWidth;
  drawAll(root, targets);

  window.addEventListener("resize", () => {
    if (root.clientWidth !== drawnWidth) {
      drawnWidth = root.clientWidth;
      drawAll(root, targets);
    }
  });
  window.matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawAll(root, targets));
}
