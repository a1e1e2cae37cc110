"""The kinds of record that are stored."""

from ..records.vocabulary import Word


class RecordKind(Word):
    """Each kind has a table of this name in the store, and an index of its own in the results cluster."""

    INTERVALS = "intervals"
    INCIDENTS = "incidents"
    TICKS = "ticks"
    MUTES = "mutes"
    MISSED = "missed"
    MARKS = "marks"
    LEVELS = "levels"
    PROBLEMS = "problems"
    STUDIES = "studies"  # These are the windows that studies have flagged.
    RECEIPTS = "receipts"  # Their table is in a file of its own.


# Ticks write these. They are sent in this order, so a tick's record vouches for the records before it.
TICK_KINDS = (RecordKind.INTERVALS, RecordKind.INCIDENTS, RecordKind.TICKS)
# Operators write these.
OPERATOR_KINDS = (RecordKind.MUTES, RecordKind.MISSED, RecordKind.MARKS)
# The daily audit writes these.
STANDING_KINDS = (RecordKind.LEVELS, RecordKind.PROBLEMS)
