"""Operators' judgements as labels: would another sensitivity have served them better?"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import parse_time
from ...models.changes.runs import LOOKBACK
from ..measurements.mesh import METRICS, Link, Source, Span, link_from_listed
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.vocabulary import Ruling
from ..replay import replay
from .confidence import winner

SENSITIVITIES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
ENOUGH = 10  # of each kind: a setting that keeps this many real faults can still lose a quarter of all
_MOST_LINKS = 50

Flags = Mapping[float, Sequence[bool]]  # for each sensitivity, whether each case is flagged


class Case(NamedTuple):
    links: Sequence[Link]
    metrics: Sequence[str]
    start: int
    end: int  # the last tick that may flag it
    is_real: bool


class Outcome(NamedTuple):
    sensitivity: float
    real_kept: int
    real: int
    false_kept: int
    false: int


def case_of(incident: Incident, settings: Settings) -> Case:
    end = max(incident.detected_at, min(incident.end, incident.start + LOOKBACK)) + settings.windows.tick
    is_real = incident.judged is not None and incident.judged.verdict == Ruling.REAL
    return Case([link_from_listed(each) for each in incident.links], incident.metrics, incident.start, end, is_real)


def case_of_missed(record: Json, links: Sequence[Link], settings: Settings) -> Case:
    names = {record["place"], record["peer"]} - {None}
    own = [link for link in links if names <= {*link[:2], *link[3:5]}]
    start, end = parse_time(record["start"]), parse_time(record["end"]) + settings.windows.tick
    return Case(own, [record["metric"]] if record["metric"] else METRICS, start, end, is_real=True)


def flagged(cases: Sequence[Case], source: Source, settings: Settings) -> Flags:
    """Each case's links are replayed around its onset. It counts as flagged if any of them is."""
    found: dict[float, list[bool]] = {each: [] for each in sorted({*SENSITIVITIES, settings.sensitivity})}
    for links, metrics, start, end, _ in cases:
        mesh = source.read(links[:_MOST_LINKS], Span.for_ticks([start, end], settings))
        for sensitivity, flags in found.items():
            intervals = replay(mesh, settings.model_copy(update={"sensitivity": sensitivity}), start, end).unmuted
            flags.append(any(x.metric in metrics and x.end >= start for x in intervals))
    return found


def outcomes(cases: Sequence[Case], flags: Flags) -> list[Outcome]:
    real, found = sum(each.is_real for each in cases), []
    for sensitivity, own in flags.items():
        kept = sum(flag and case.is_real for flag, case in zip(own, cases, strict=True))
        found.append(Outcome(sensitivity, kept, real, sum(own) - kept, len(cases) - real))
    return found


def advice(cases: Sequence[Case], flags: Flags, current: float) -> str:
    """A change must be right clearly more often than wrong, where a real fault that is lost counts twice."""
    real = sum(each.is_real for each in cases)
    if min(real, len(cases) - real) < ENOUGH:
        return (
            f"Too few judgements to recommend a change: {real} real faults and {len(cases) - real} false alarms,"
            f" where {ENOUGH} of each are needed."
        )
    leads = {}
    for sensitivity, own in flags.items():
        changed = [(case, new) for case, old, new in zip(cases, flags[current], own, strict=True) if old != new]
        wins = sum(new == case.is_real for case, new in changed)
        losses = sum(1 + case.is_real for case, new in changed if new != case.is_real)
        if winner(wins, losses) == "better":
            leads[sensitivity] = wins - losses, -max(sensitivity / current, current / sensitivity)
    if not leads:
        return f"Keep sensitivity={current:g}: these judgements show no other to be better."
    best = next(each for each in outcomes(cases, flags) if each.sensitivity == max(leads, key=leads.__getitem__))
    return (
        f"Recommended: sensitivity={best.sensitivity:g}, which flags {best.real_kept} of {best.real} real faults and"
        f" {best.false_kept} of {best.false} false alarms. Alarms that it would add elsewhere have not been judged."
    )
