"""Making the record of a tick from its result, for the service and for a backfill."""

from collections.abc import Sequence

import numpy as np

from ...conf.times import MINUTE
from ...pipeline.evidence.survey import SeriesStatus, skip_reason
from ...pipeline.measurements.mesh import METRICS
from ...pipeline.places.topology import ARCHIVE
from ...pipeline.store.tick_record import ShortSeries, Signature, TickRecord
from ...pipeline.tick import TickResult
from ...pipeline.tuning import OVERDUE

_MOST_SHORT_SERIES = 200
_LEAST_PATIENCE = 45 * MINUTE  # An archive's ingest may lag by some minutes, however often tests run.


def record_of(result: TickResult, signature: Signature, seconds: float, skipped: Sequence[ShortSeries]) -> TickRecord:
    """Return the tick's record. The counts of single detectors, which have a dot in their names, are left out."""
    counts = {name: count for name, count in result.tally.counts.items() if "." not in name}
    return TickRecord(
        tick=result.tick, counts={"changes": 0, **counts}, seconds=seconds, skipped=skipped, signature=signature
    )


def short_series(result: TickResult) -> list[ShortSeries]:
    """Return the first of the series that had too few samples to be scored."""
    listed = []
    for link, channel in np.argwhere(result.series["status"] == SeriesStatus.TOO_SHORT)[:_MOST_SHORT_SERIES]:
        reason = skip_reason(SeriesStatus.TOO_SHORT, result.series["samples"][link, channel])
        listed.append(ShortSeries(result.links[link], METRICS[channel], reason or ""))
    return listed


def newest_measurement(result: TickResult) -> int | None:
    """Return the time of the newest sample that the tick saw, or None if it saw none."""
    is_measured = result.series["samples"] > 0
    return int(result.series["last_seen"][is_measured].max(initial=0)) or None


def is_stale(result: TickResult) -> bool:
    """Say whether all series have missed their tests. A pause that their schedules plan misses none."""
    if not newest_measurement(result):
        return True
    if any(incident.is_open and incident.where == ARCHIVE for incident in result.incidents):
        return True
    is_measured = result.series["samples"] > 0
    usual_gap = np.median(result.series["long_gap"][is_measured])
    patience = max(min(result.settings.incidents.no_data_after, _LEAST_PATIENCE), OVERDUE * usual_gap)
    return bool(result.quiet_for > patience)
