"""Writing an incident from the updates of its fault. It is for people: no word written here decides anything."""

from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple, assert_never

import numpy as np

from ...conf import Settings
from ..places.listing import Places
from ..records import wording
from ..records.copying import replace
from ..records.fault import Fault
from ..records.incident import Incident
from ..records.parts import Place, Worst
from ..records.patterns import Following
from ..records.problems import Problem
from ..records.vocabulary import Cause, PlaceKind, Status
from ..tuning import EASED
from . import phrases
from .diagnosis import cause_by_retransmits
from .extent import Account
from .recognising import Recogniser
from .remeasuring import Remeasurer
from .sides import by_its_harmed_side, has_other_side_recovered
from .troubles import Trouble, Troubles, harm
from .updates import Degraded, Lasted, LookedBack, Merged, Recovering, Rerouted, Restated, Silenced, Update

_PLAIN_CAUSES = (Cause.CLOCK_OFFSET, Cause.OUTAGE)  # These say more than any pattern that they may fall in.
_CAUSES_OF_PATTERNS = (Cause.BUSY_HOURS, Cause.ROUTE)


class Period(NamedTuple):
    start: int
    end: int


def blank_incident(fault: Fault) -> Incident:
    """Start the record of a new fault. Its first update fills in the rest."""
    return Incident(
        id=fault.id, start=fault.start, end=fault.end, detected_at=fault.detected_at, updated_at=fault.detected_at
    )


def _with_facts(incident: Incident, fault: Fault) -> Incident:
    """Copy the fields that an incident shares with its fault. The place is written with the words for it."""
    return replace(
        incident,
        kind=fault.kind,
        status=Status.OPEN if fault.is_open else Status.CLOSED,
        closed_reason=fault.closed_reason,
        merged_into=fault.merged_into,
        split_from=fault.split_from,
        start=fault.start,
        spell_start=fault.spell_start,
        end=fault.end,
        silent_since=fault.silent_since,
        recurrences=fault.recurrences,
        earlier_spells=fault.earlier_spells,
        suspects=fault.suspects,
        suspect_hops=fault.suspect_hops,
        links=fault.extent.listed,
        link_count=fault.extent.count,
        links_recovered=fault.extent.recovered,
        sites=fault.extent.sites,
        metrics=fault.metrics,
        hops_left=fault.hops_left,
        hops_taken=fault.hops_taken,
        severity=fault.severity,
        peak_severity=fault.peak_severity,
    )


def _with_words(incident: Incident, fault: Fault, cause: Cause, sentences: Sequence[str]) -> Incident:
    return replace(incident, place=fault.scored_place, cause=cause, summary=" ".join(sentences))


def _with_worst(incident: Incident, fault: Fault, what: str, is_worst_yet: bool) -> Incident:
    """Bring `worst` up to date. Its words are those of the worst figure, which need not be when most links were hit."""
    earlier = incident.worst or Worst(severity=0)
    worst = Worst(max(earlier.severity, fault.severity), what if is_worst_yet else earlier.what, fault.worst_harm)
    return replace(incident, worst=worst)


def _present_figures(fault: Fault, troubles: Troubles, onset_tolerance: int) -> str:
    """Give each metric's present figure. Of several metrics, one that began well after the spell says when."""
    parts = []
    for metric, of_metric in troubles.items():
        words = phrases.figure(metric, of_metric)
        start = median_low(trouble.onset for trouble in of_metric)
        if len(troubles) > 1 and start > fault.spell_start + onset_tolerance + of_metric[0].cadence:
            words += f" since {wording.moment(start)} UTC"
        parts.append(words)
    return wording.listed(parts)


def spell_of(fault: Fault) -> Period:
    """Return its last spell, up to its last result. Both times are those of samples, so the end is included."""
    return Period(fault.spell_start, fault.silent_since or fault.end)


def own_period(troubles: Sequence[Trouble], fault: Fault, onset_tolerance: int) -> Period | None:
    """Return the period of one metric's troubles, if it is plainly not the spell's. Sparse tests cannot tell that."""
    if troubles[0].metric == "throughput":
        return None
    start = median_low(trouble.start for trouble in troubles)
    end = median_low(trouble.end for trouble in troubles)
    if start - fault.spell_start > onset_tolerance or fault.end - end > onset_tolerance:
        return Period(start, end)
    return None


def _throughput_meanwhile(fault: Fault, troubles: Troubles, places: Places) -> list[str]:
    """Return the sentence on a lossy site's latest throughput tests, which best tell what the loss costs, or none."""
    place = fault.place
    is_loss_alone = "packet_loss" in troubles and "throughput" not in troubles
    if not (place.is_end and is_loss_alone):
        return []
    site = Place(PlaceKind.SITE, places.topology.owner(place), place.side)
    tests = places.readings_of("throughput")[np.append(places.links_of(site), places.links_of(place))]
    rates = tests["level"][(tests["last_seen"] >= fault.spell_start) & np.isfinite(tests["level"])]
    if not len(rates):
        return []
    return [f"Its latest throughput tests give {wording.quantity(np.median(rates), 'throughput')}."]


class Describer:
    """Writes the incidents of one tick."""

    def __init__(
        self, places: Places, remeasurer: Remeasurer, settings: Settings, patterns: Sequence[Problem] = ()
    ) -> None:
        self._recogniser = Recogniser(patterns, places.topology.links, remeasurer)
        self._places = places
        self._remeasurer = remeasurer
        self._settings = settings
        self._tolerance = settings.incidents.onset_tolerance

    def describe(self, incident: Incident, update: Update) -> Incident:
        """Return the incident as it reads after one update."""
        update = by_its_harmed_side(update, self._places.topology, self._settings)
        fault = update.fault.as_told()
        if isinstance(update, Lasted):
            return replace(incident, end=fault.end)
        incident = self._with_pattern(
            _with_facts(incident, fault), update, is_same_spell=fault.recurrences == incident.recurrences
        )
        match update:
            case Restated():
                return incident
            case Degraded():
                return self._at_present(incident, update)
            case LookedBack():
                cause, sentences = self._whole_spell(update.account, incident)
                return _with_words(incident, fault, cause, [*sentences, *phrases.its_silence(fault)])
            case Recovering():
                cause, sentences = self._whole_spell(update.spell, incident)
                if incident.follows or incident.cause in _CAUSES_OF_PATTERNS:
                    incident = replace(incident, cause=cause)
                return replace(incident, summary=" ".join([*sentences, *phrases.its_recovery(fault)]))
            case Silenced():
                incident = _with_worst(incident, fault, "no measurements", update.is_worst_yet)
                sentences = [phrases.silence(fault, update.last_result)]
                if update.last_result - update.fault.spell_start > self._tolerance:
                    sentences.append(phrases.its_first_stop(update.fault))
                return _with_words(incident, fault, Cause.NO_DATA, [*sentences, *phrases.its_past(fault)])
            case Rerouted():
                incident = _with_worst(incident, fault, "a change of route", update.is_worst_yet)
                sentences = [phrases.reroute(fault), *phrases.its_past(fault)]
                return _with_words(incident, fault, Cause.ROUTE_CHANGE, sentences)
            case Merged():
                return replace(incident, summary=f"{incident.summary} {phrases.its_merging(fault)}")
            case _:
                assert_never(update)

    def _with_pattern(self, incident: Incident, update: Update, is_same_spell: bool) -> Incident:
        """Bring up to date which known pattern it follows, and add a slow route's hops to its suspect ones."""
        follows = incident.follows if is_same_spell else None
        if isinstance(update, Degraded | LookedBack | Recovering):
            account = update.spell if isinstance(update, Recovering) else update.account
            follows = None if account.cause in _PLAIN_CAUSES else self._recogniser.following(account, follows)
        elif isinstance(update, Silenced | Rerouted):
            follows = None
        if not follows and not incident.follows:
            return incident
        hops = [*(follows.hops if follows else []), *incident.suspect_hops]
        return replace(incident, follows=follows, suspect_hops=list(dict.fromkeys(hops)))

    def _where_and_why(self, account: Account, follows: Following | None) -> tuple[Cause, str]:
        """Return the cause, and the second half of the first sentence.

        A fall in throughput with no other sign is judged by its retransmits.
        """
        is_one_side_left = has_other_side_recovered(account.fault, self._places.topology)
        where = phrases.where(account.fault, account.links, is_one_side_left)
        if follows:
            return Cause.BUSY_HOURS if follows.hours else Cause.ROUTE, f"{where}; {phrases.known_pattern(follows)}."
        cause = account.cause
        retransmits = None
        if cause == Cause.UNKNOWN and list(account.troubles) == ["throughput"]:
            retransmits = self._remeasurer.retransmits(account.troubles["throughput"])
        if retransmits:
            cause = cause_by_retransmits(retransmits)
        return cause, f"{where}; {phrases.why(account.fault, cause, retransmits)}."

    def _at_present(self, incident: Incident, update: Degraded) -> Incident:
        """Describe an open degradation by its present figures. If those of the whole spell differ, it gives both."""
        fault = update.fault
        troubles = update.account.troubles
        incident = _with_worst(incident, fault, phrases.figures(troubles), update.is_worst_yet)
        if update.place_scores:
            scores = update.place_scores
            incident = replace(incident, detectors=scores.detectors, importances=scores.importances)

        cause, where_and_why = self._where_and_why(update.account, incident.follows)
        sentences = [phrases.sentence(_present_figures(fault, troubles, self._tolerance), where_and_why)]
        sentences += self._overall(update)
        sentences += phrases.beside_the_usual(incident.follows)
        sentences += _throughput_meanwhile(fault, troubles, self._places)
        sentences += phrases.its_worst(incident.worst, update.harm)
        sentences += phrases.its_past(fault)
        return _with_words(incident, fault, cause, sentences)

    def _overall(self, update: Degraded) -> list[str]:
        """Return the sentence on the figures of the whole spell if they differ from the present ones, and else none."""

        def differ(troubles: Troubles) -> bool:
            return abs(harm(troubles) - update.harm) >= EASED / 2

        if not differ(update.overall):  # The recorded levels spare most incidents a reading.
            return []
        overall: Troubles = {}
        for metric, troubles in update.overall.items():
            period = self._period_of(troubles, update.fault, is_only_metric=len(update.overall) == 1)
            measured, measured_period = self._measured_over(troubles, period, has_varied=True)
            overall[metric] = measured if measured_period == period else troubles
        return [f"That is now; overall: {phrases.figures(overall)}."] if differ(overall) else []

    def _period_of(self, troubles: Sequence[Trouble], fault: Fault, is_only_metric: bool) -> Period:
        """Return the period that one metric's figure is for."""
        if is_only_metric:
            return spell_of(fault)
        return own_period(troubles, fault, self._tolerance) or spell_of(fault)

    def _measured_over(self, troubles: list[Trouble], period: Period, has_varied: bool) -> tuple[list[Trouble], Period]:
        """Measure one metric's troubles over a period, as far back as a tick reads. Also returns the period to name.

        That is the part which was read, if over a quarter of the period lies further back.
        """
        oldest = self._remeasurer.oldest(troubles[0].metric)
        if oldest >= period.end:
            return troubles, period
        measured = self._remeasurer.over(troubles, max(period.start, oldest), period.end, has_varied)
        if oldest > period.start + (period.end - period.start) // 4:
            return measured, Period(oldest, period.end)
        return measured, period

    def _whole_spell(self, account: Account, incident: Incident) -> tuple[Cause, list[str]]:
        """Return the cause and the sentences for a whole spell. A figure for another period names that period."""
        fault = account.fault
        worst = incident.worst
        has_varied = worst is not None and (worst.harm or 0) > harm(account.troubles)
        measured: Troubles = {}
        parts = []
        for metric, troubles in account.troubles.items():
            period = self._period_of(troubles, fault, is_only_metric=len(account.troubles) == 1)
            measured[metric], period = self._measured_over(troubles, period, has_varied)
            words = phrases.figure(metric, measured[metric])
            if period != spell_of(fault):
                words += f" from {wording.period(period.start, period.end)}"
            parts.append(words)
        cause, where_and_why = self._where_and_why(account, incident.follows)
        first_sentence = phrases.sentence(wording.listed(parts), where_and_why)
        sentences = [first_sentence, *phrases.beside_the_usual(incident.follows)]
        return cause, [*sentences, *phrases.its_worst(worst, harm(measured)), *phrases.its_past(fault)]
