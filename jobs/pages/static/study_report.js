/** The script of a study's report. */

import { keepDrawn } from "./redrawing.js";
import { listenToOpeners } from "./report_unfolding.js";
import { listenToTables } from "./tables.js";

const NO_TARGETS = {}; // Nothing in its drawings is a link.

listenToTables();
listenToOpeners(NO_TARGETS);
keepDrawn(document.querySelector("main"), NO_TARGETS);
document.querySelector(".opener")?.click(); // The window with the highest AUC shows its evidence at once.
