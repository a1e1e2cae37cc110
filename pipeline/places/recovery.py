"""The condition of a place that has an incident. It is well again by its pooled tests, and unknown is never well."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low

import numpy as np

from ..evidence import intervals
from ..evidence.conditions import UNKNOWN, UNWELL, WELL, Condition
from ..measurements.mesh import METRICS
from ..records.findings import DESELECTED, MUTED, Incident, Interval
from ..tuning import HOLD_TESTS, LATEST_TESTS, REMAINDER, SPARSE, SPARSE_HOLD
from .claim import Dates, Situation
from .dating import dates_of

SILENT, GONE, SETTLED = "silent", "no_data", "new_normal"


def members_of(incident: Incident, now: Situation) -> list[Interval]:
    """The links' intervals in its present spell. Under the papers' rules a host's interval can stand alone."""
    spell = [x for x in now.recent.of_incident(incident.id) if x.is_open or x.end >= incident.spell_start]
    return [each for each in spell if not each.is_host_view] or spell


def state_of(incident: Incident, conditions: Sequence[Condition], now: Situation) -> str:
    """Unwell if most of its latest tests of some metric are bad, on more than a remainder of the spell's links."""
    numbers, last_seen, cadence = (
        now.places.topology.numbers,
        now.places.series["last_seen"],
        now.places.series["cadence"],
    )
    spell = {(n, x.metric) for x in members_of(incident, now) if (n := numbers.get(x.link_key)) is not None}
    # Sparse links fall ill and recover by chance all the time, so those that have recovered keep their vote.
    states = {(n, metric): WELL for n, metric in spell if cadence.item(n, METRICS.index(metric)) > SPARSE}
    for each in sorted(conditions, key=lambda each: (each.state == UNWELL, each.state == UNKNOWN)):
        states[each.link, each.metric] = SILENT if each.silent else each.state
    enough = max(REMAINDER * len(spell), min(now.settings.host_view.min_links, len(spell) // 2 + 1))
    counts, found = Counter(states.values()), set()
    for channel, metric in enumerate(METRICS):
        tests = [(last_seen.item(n, channel), x) for (n, own), x in states.items() if own == metric and x != SILENT]
        if tests:
            since = min(sorted(tests)[-LATEST_TESTS:][0][0], now.tick - now.settings.windows.subject)
            latest = Counter(state for time, state in tests if time >= since)
            found |= {UNKNOWN} if 2 * latest[WELL] <= latest.total() else set()
            found |= {UNWELL} if 2 * latest[UNWELL] >= latest.total() else set()
    if UNWELL in found and counts[UNWELL] >= enough:
        return UNWELL
    if 2 * counts[SILENT] > len(states) and counts[SILENT] >= enough:
        return SILENT
    return UNKNOWN if UNKNOWN in found and counts[UNWELL] + counts[UNKNOWN] >= enough else WELL


def _ending(interval: Interval) -> str:
    return MUTED if interval.muted and interval.is_open else (interval.closed_reason or "").replace("recovered", WELL)


def _dates(incident: Incident, members: Sequence[Interval], now: Situation) -> Dates | None:
    """By the DTA, for the metric that was bad last; if it sees the trouble for about as long as the links did."""
    metric, numbers = max(members, key=lambda each: (each.end, each.id)).metric, now.places.topology.numbers
    own = [x for x in members if x.metric == metric and x.link_key in numbers and x.kind in ("shift", "outage")]
    if 2 * len(own) <= sum(each.metric == metric for each in members):
        return None
    levels = {numbers[each.link_key]: (each.baseline, each.observed) for each in own}
    dates = dates_of(levels, metric, incident.spell_start, incident.end, now)
    return dates if dates and dates.end >= incident.end - now.settings.incidents.onset_tolerance else None


def without_claim(incident: Incident, now: Situation) -> tuple[str, int]:
    """What has become of a degradation that nothing claims now, and its latest affected time."""
    members = members_of(incident, now)
    conditions = [each for each in now.held_by.get(incident.id, ()) if each.incident_id == incident.id]
    if not members:  # its intervals were lost with an index
        links = [n for key in incident.link_keys if (n := now.places.topology.numbers.get(key)) is not None]
        waited = now.tick - now.places.series["last_seen"][np.array(links, int)].max(initial=incident.end)
        silent = waited > now.settings.incidents.no_data_after and waited >= now.tick - incident.end
        return (
            GONE if silent and waited >= now.settings.verdict.new_normal else UNKNOWN if silent else WELL,
            incident.end,
        )
    latest = {each.series: each for each in sorted(members, key=lambda each: (each.is_open, each.end))}.values()
    if incident.is_lone:
        last = max(latest, key=lambda each: (_ending(each) in (MUTED, DESELECTED), each.end, each.id))
        return _ending(last) or WELL, max(incident.end, *(each.end for each in members))
    endings = Counter(_ending(each) for each in latest if _ending(each) not in ("", WELL))
    ending, count = max(endings.items(), key=lambda item: item[::-1], default=(WELL, 0))
    if ending in (MUTED, DESELECTED) and 2 * count > len(latest):
        return ending, incident.end
    state, end = state_of(incident, conditions, now), max(incident.end, median_low(x.end for x in latest))
    if state == SILENT:
        return SILENT, incident.end
    if dates := _dates(incident, [*latest], now):
        state, end = UNKNOWN if dates.goes_on else WELL, max(dates.end, incident.spell_start)
    if state != WELL and not (ending == SETTLED and count >= REMAINDER * len(latest) and dates):
        return UNKNOWN, end
    if ending in (GONE, SETTLED) and count >= REMAINDER * len(latest):
        return ending, end
    tests = HOLD_TESTS * median_low([each.cadence for each in conditions] or [0])
    hold = max(intervals.hold(end - incident.spell_start, now.settings), min(tests, SPARSE_HOLD))
    return WELL if now.tick - end >= hold or not conditions else UNKNOWN, end
