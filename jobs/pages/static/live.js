/** The script of every live page. The server has written its text and tables; this adds only what moves. */

import { listenToActions } from "./actions.js";
import { TARGETS } from "./addresses.js";
import { listenToCopyButtons } from "./copying.js";
import { keepFocusOnTabs } from "./keeping.js";
import { keepDrawn } from "./redrawing.js";
import { keepCurrent } from "./refreshing.js";
import { listenToTables } from "./tables.js";

listenToTables();
listenToActions();
listenToCopyButtons();
keepDrawn(document.querySelector("main"), TARGETS);
keepCurrent();
keepFocusOnTabs();
