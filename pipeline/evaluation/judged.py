"""Takes operators' judgements as labels, and asks whether another sensitivity would have served them better."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import parse_time
from ...models.changes.runs import LOOKBACK
from ..measurements.mesh import METRICS, Link, Mesh, Source, Span, link_from_listed
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.vocabulary import Ruling
from ..replay import replay
from .confidence import Ranking, sign_test

SENSITIVITIES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
# Advice needs this many real faults, and as many false alarms. A setting that keeps ten may lose a quarter of all.
ENOUGH = 10
_MOST_LINKS = 50  # Only so many of a case's links are replayed.
_COST_OF_A_LOST_FAULT = 2  # A new false alarm costs 1.

Flags = Mapping[float, Sequence[bool]]  # For each sensitivity, this says whether each case is flagged.


class Case(NamedTuple):
    """Trouble on some links that an operator has judged to be real, or a false alarm."""

    links: Sequence[Link]
    metrics: Sequence[str]
    start: int
    end: int  # This is the last tick that may flag it.
    is_real: bool


class SensitivityScore(NamedTuple):
    """How many of the real faults, and of the false alarms, one sensitivity still flags."""

    sensitivity: float
    real_kept: int
    real: int
    false_kept: int
    false: int


def case_of(incident: Incident, settings: Settings) -> Case:
    """Return the case of a judged incident. It may be flagged for as long as a tick can still see its onset."""
    onset_visible_until = min(incident.end, incident.start + LOOKBACK)
    return Case(
        links=[link_from_listed(link) for link in incident.links],
        metrics=incident.metrics,
        start=incident.start,
        end=max(incident.detected_at, onset_visible_until) + settings.windows.tick,
        is_real=incident.judged is not None and incident.judged.verdict == Ruling.REAL,
    )


def case_of_missed(record: Json, links: Sequence[Link], settings: Settings) -> Case:
    """Return the case of a fault that an operator reported as missed, on those links that touch its place and peer."""
    names = {record["place"], record["peer"]} - {None}
    return Case(
        links=[link for link in links if names <= {link.src, link.dest, link.src_site, link.dest_site}],
        metrics=[record["metric"]] if record["metric"] else METRICS,
        start=parse_time(record["start"]),
        end=parse_time(record["end"]) + settings.windows.tick,
        is_real=True,
    )


def _is_flagged(case: Case, mesh: Mesh, settings: Settings) -> bool:
    """Replay the case's period, and say whether any of its links is flagged in one of its metrics."""
    intervals = replay(mesh, settings, case.start, case.end).unmuted
    return any(interval.metric in case.metrics and interval.end >= case.start for interval in intervals)


def flagged(cases: Sequence[Case], source: Source, settings: Settings) -> Flags:
    """Replay each case at each of `SENSITIVITIES`, and at the present one."""
    sensitivities = sorted({*SENSITIVITIES, settings.sensitivity})
    flags: dict[float, list[bool]] = {sensitivity: [] for sensitivity in sensitivities}
    for case in cases:
        mesh = source.read(case.links[:_MOST_LINKS], Span.for_ticks([case.start, case.end], settings))
        for sensitivity in sensitivities:
            trial_settings = settings.model_copy(update={"sensitivity": sensitivity})
            flags[sensitivity].append(_is_flagged(case, mesh, trial_settings))
    return flags


def _score(sensitivity: float, cases: Sequence[Case], is_flagged: Sequence[bool]) -> SensitivityScore:
    """Count the real faults and the false alarms among all the cases, and among those that are flagged."""
    kept = [case for case, flag in zip(cases, is_flagged, strict=True) if flag]
    real = sum(case.is_real for case in cases)
    real_kept = sum(case.is_real for case in kept)
    return SensitivityScore(
        sensitivity, real_kept=real_kept, real=real, false_kept=len(kept) - real_kept, false=len(cases) - real
    )


def outcomes(cases: Sequence[Case], flags: Flags) -> list[SensitivityScore]:
    """Return the score of each sensitivity that was tried."""
    return [_score(sensitivity, cases, is_flagged) for sensitivity, is_flagged in flags.items()]


def _clear_gain(cases: Sequence[Case], present_flags: Sequence[bool], new_flags: Sequence[bool]) -> int | None:
    """Return by how much the new flags' wins outweigh their losses, or None if they are not clearly better."""
    wins = 0
    losses = 0
    for case, was_flagged, is_flagged in zip(cases, present_flags, new_flags, strict=True):
        if is_flagged == was_flagged:
            continue
        if is_flagged == case.is_real:
            wins += 1
        elif case.is_real:
            losses += _COST_OF_A_LOST_FAULT
        else:
            losses += 1
    if sign_test(wins=wins, losses=losses) != Ranking.BETTER:
        return None
    return wins - losses


def _best_sensitivity(cases: Sequence[Case], flags: Flags, current: float) -> float | None:
    """Return the sensitivity with the largest clear gain over the current one. Of equals, the nearest is taken."""
    merits = {}
    for sensitivity, new_flags in flags.items():
        gain = _clear_gain(cases, flags[current], new_flags)
        if gain is not None:
            distance = max(sensitivity / current, current / sensitivity)
            merits[sensitivity] = (gain, -distance)
    if not merits:
        return None
    return max(merits, key=lambda sensitivity: merits[sensitivity])


def advice(cases: Sequence[Case], flags: Flags, current: float) -> str:
    """Say which sensitivity to use. A change is recommended only if it is right clearly more often than wrong."""
    real = sum(case.is_real for case in cases)
    false = len(cases) - real
    if min(real, false) < ENOUGH:
        return (
            f"Too few judgements to recommend a change: {real} real faults and {false} false alarms,"
            f" where {ENOUGH} of each are needed."
        )
    sensitivity = _best_sensitivity(cases, flags, current)
    if sensitivity is None:
        return f"Keep sensitivity={current:g}: these judgements show no other to be better."
    best = _score(sensitivity, cases, flags[sensitivity])
    return (
        f"Recommended: sensitivity={sensitivity:g}, which flags {best.real_kept} of {best.real} real faults and"
        f" {best.false_kept} of {best.false} false alarms. Alarms that it would add elsewhere have not been judged."
    )
