/** The script of the report. */

import { listenToCopyButtons } from "./copying.js";
import { keepDrawn } from "./redrawing.js";
import { listenToFilters, TARGETS } from "./report_filters.js";
import { listenToOpeners } from "./report_unfolding.js";
import { listenToTables } from "./tables.js";

listenToTables();
listenToCopyButtons();
listenToOpeners(TARGETS);
listenToFilters();
keepDrawn(document.querySelector("main"), TARGETS);
