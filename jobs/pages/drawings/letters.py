"""In the data of a drawing, one letter stands for each condition. static/drawings/conditions.js reads them."""

import numpy as np

from ....models.compiled import Array
from ....pipeline.facts.conditions import LinkCondition

LETTERS = {
    LinkCondition.UNTESTED: " ",
    LinkCondition.WELL: "w",
    LinkCondition.STANDING_PROBLEM: "s",
    LinkCondition.MUTED: "m",
    LinkCondition.UNKNOWN: "?",
    LinkCondition.MUTED_UNWELL: "M",
    LinkCondition.SILENT: "x",
    LinkCondition.UNWELL: "u",
    LinkCondition.BAD: "b",
}
_CODES = np.array([ord(LETTERS[condition]) for condition in LinkCondition], np.uint8)


def rows_of_letters(conditions: Array) -> list[str]:
    """Return a text for each row of a table of conditions. The untested cells at a row's end are left out."""
    return [row.tobytes().decode().rstrip() for row in _CODES[conditions]]
