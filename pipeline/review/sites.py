"""The review of a period: a row for each site, beside the period before."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...conf import InputError, Settings
from ...conf.settings import Mute
from ...conf.times import DAY, iso
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json
from ..store.store import Store
from .hours import Period, Stretch, hours_in, stretches_by_site
from .meter import Meter, middle

LONGEST = 366 * DAY
SIDES = ("from", "to")
_FIGURES = ("hours_degraded", "hours_silent", *(f"{metric}_{side}" for metric in METRICS for side in SIDES))
_OF_A_PERIOD = (*_FIGURES, "problems", "incidents")
FIELDS = ("site", "rank", "start", "end", *_OF_A_PERIOD, *(f"previous_{name}" for name in _OF_A_PERIOD))


class Review(NamedTuple):
    period: Period
    rows: list[Json]  # the worst first
    notes: list[str]


def _incidents(stretches: Sequence[Stretch]) -> list[Json]:
    own = defaultdict(list)
    for each in stretches:
        own[each.incident.id].append(each)
    rows = [
        {"id": id, "start": iso(some[0].start), "hours": hours_in(some), "summary": some[0].incident.summary}
        for id, some in own.items()
    ]
    return sorted(rows, key=lambda each: str(each["start"]))


def _watched(store: Store, period: Period, settings: Settings) -> int:
    """For how much of it ticks have run."""
    ticks = len(store.past.ticks(period[0] + 1, period[1])) or store.ticks.count(period[0] + 1, period[1])
    return ticks * settings.windows.tick


def _figures(
    store: Store, links: Sequence[Link], mutes: Sequence[Mute], period: Period, watched: int
) -> dict[str, Json]:
    """For each site. What was not measured is None."""
    usual, meter = [link for link in links if link.key[3] != "udp"], Meter(store.levels)
    levels = {metric: meter.daily(usual, metric, *period) for metric in METRICS}
    numbers: dict[str, tuple[list[int], list[int]]] = {end: ([], []) for link in links for end in link.ends}
    for number, link in enumerate(usual):
        for side, site in enumerate(link.ends):
            numbers[site][side].append(number)
    stretches, problems, found = (
        stretches_by_site(store.incidents.naming_places(*period), links, mutes, period),
        defaultdict(list),
        {},
    )
    for each in store.problems.open_at(period[1]):
        for site in each.sites if each.place != "mesh" and not each.accepted else ():
            problems[site].append(
                {name: getattr(each, name) for name in ("id", "kind", "place", "severity", "summary")}
            )
    for site, sides in numbers.items():
        own = stretches.get(site, [])
        row: Json = {f"{m}_{side}": middle(levels[m][x]) for m in METRICS for side, x in zip(SIDES, sides, strict=True)}
        is_known = own or (watched and any(each is not None for each in row.values()))
        for name, is_silent in (("hours_degraded", False), ("hours_silent", True)):
            row[name] = hours_in(x for x in own if x.is_silent == is_silent) if is_known else None
        found[site] = row | {"problems": problems[site], "incidents": _incidents(own)}
    return found


def has_figures(row: Json) -> bool:
    return any(row[name] is not None for name in _FIGURES)


def _rank(row: Json) -> tuple[float, int, str]:
    hours = (row["hours_degraded"] or 0) + (row["hours_silent"] or 0)
    return -hours, -max((each["severity"] for each in row["problems"]), default=0), row["site"]


def review(store: Store, links: Sequence[Link], mutes: Sequence[Mute], period: Period, settings: Settings) -> Review:
    """`mutes` hold the planned downtime."""
    if not 0 < (length := period[1] - period[0]) <= LONGEST:
        raise InputError("a review needs a period that ends after it starts, and is at most a year long")
    periods, notes = {"this period": period, "the period before": (period[0] - length, period[0])}, []
    watched = [_watched(store, each, settings) for each in periods.values()]
    now, before = (_figures(store, links, mutes, *each) for each in zip(periods.values(), watched, strict=True))
    if not any(map(has_figures, now.values())):
        raise InputError(f"there are no measurements from {wording.period(*period)}{store.levels.extent()}")
    for name, figures, time in zip(periods, (now, before), watched, strict=True):
        if not any(map(has_figures, figures.values())):
            notes.append(f"There are no measurements of {name}.")
        elif time < length - settings.windows.tick:
            part = f"only {wording.duration(time)}" if time else "none"
            notes.append(f"Ticks have run for {part} of {name}, so its hours are {'too low' if time else 'unknown'}.")
    rows = [
        {"site": site, "start": iso(period[0]), "end": iso(period[1]), **own}
        | {f"previous_{name}": value for name, value in before[site].items()}
        for site, own in now.items()
    ]
    ranked = (row | {"rank": rank} for rank, row in enumerate(sorted(rows, key=_rank), 1))
    return Review(period, [{name: row[name] for name in FIELDS} for row in ranked], notes)
