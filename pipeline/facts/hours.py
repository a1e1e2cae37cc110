"""When each site was degraded or silent in a period, as that was known at the period's end.

A site is degraded during the spells of the incidents that name it. It is silent from the last result of some of its
tests to their next one. An incident or a standing problem says which tests those are, and the results say for how long.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import HOUR, parse_time
from ..measurements.mesh import Link, link_from_listed
from ..records.copying import replace
from ..records.incident import Incident
from ..records.parts import Spell
from ..records.problems import Problem, ProblemKind
from ..records.series import LinkKey, folded
from ..records.vocabulary import ClosedReason, IncidentKind, Metric
from ..store.history import History
from ..store.store import Store
from .downtime import MutedTime, muted_periods
from .periods import Period, overlap, parts_outside, time_covered
from .silences import Silences, StoppedTests


class Stretch(NamedTuple):
    """An unbroken time in which a site was either degraded or silent."""

    period: Period  # This much of it lies in the reviewed period.
    began: int  # Its spell began then, which may be before the period.
    is_silent: bool
    incident: Incident | None  # It is None for a silence that only a standing problem tells of.


def hours_in(stretches: Iterable[Stretch]) -> float:
    """Return the hours that the stretches cover. Time that several have in common counts once."""
    return round(time_covered(stretch.period for stretch in stretches) / HOUR, 2)


class SiteLookup:
    """Says which site a record's links and suspects belong to."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links

    @cached_property
    def _link_by_key(self) -> dict[LinkKey, Link]:
        return {link.key: link for link in self._links}

    @cached_property
    def _site_by_host(self) -> dict[str, str]:
        sites = {}
        for link in self._links:
            src_site, dest_site = link.ends
            sites[link.src] = src_site
            sites[link.dest] = dest_site
        return sites

    def links_of(self, incident: Incident) -> list[Link]:
        """Return the incident's links, with their sites where those are known."""
        return [self._link_by_key.get(listed.key) or link_from_listed(listed) for listed in incident.links]

    def site_blamed(self, suspects: Sequence[str], suspect_sites: Sequence[str]) -> str:
        """Return the site of the first suspect that is a known host, or else the first site or suspect."""
        for suspect in suspects:
            if suspect in self._site_by_host:
                return self._site_by_host[suspect]
        return suspect_sites[0] if suspect_sites else suspects[0]


@dataclass(frozen=True, kw_only=True)
class SiteHours:
    """Works out the stretches of one period. Nothing that was measured, found or marked after its end counts."""

    period: Period  # It does not reach beyond the last tick.
    incidents: Sequence[Incident]  # Each names a site or host, and is as it was at the period's end.
    problems: Sequence[Problem]  # These are open or ended, and as they were then too.
    muted: Sequence[MutedTime]
    sites: SiteLookup
    silences: Silences
    settings: Settings

    def stretches_by_site(self) -> dict[str, list[Stretch]]:
        stretches: dict[str, list[Stretch]] = defaultdict(list)
        for incident in self.incidents:
            site = self.sites.site_blamed(incident.suspects, incident.suspect_sites)
            stretches[site] += self._of_incident(incident, site)
        for problem in self._missing_tests:
            site = self.sites.site_blamed(problem.suspects, problem.sites)
            stretches[site] += self._of_missing_tests(problem, site)
        return stretches

    @cached_property
    def _missing_tests(self) -> list[Problem]:
        """The problems of hosts and sites whose tests once had results, and then went missing."""
        missing = [problem for problem in self.problems if problem.kind == ProblemKind.MISSING]
        return [problem for problem in missing if problem.suspects and problem.since]

    @property
    def _end(self) -> int:
        _, end = self.period
        return end

    def _of_incident(self, incident: Incident, site: str) -> Iterator[Stretch]:
        """Yield the degraded and the silent parts of each spell."""
        spells = incident.spells
        last_spell = spells[-1]
        next_starts = [*(spell.start for spell in spells[1:]), self._end]

        for spell, next_start in zip(spells, next_starts, strict=True):
            silent_from = _silent_from(incident, spell)
            for part in self._unplanned_parts((spell.start, silent_from), incident):
                yield Stretch(part, began=spell.start, is_silent=False, incident=incident)
            if incident.kind == IncidentKind.SILENCE or spell.silent_since:
                ending = incident.closed_reason if spell is last_spell else self._ending_of_earlier(spell, silent_from)
                for part in self._silent_parts(incident, site, (silent_from, spell.end), ending, next_start):
                    yield Stretch(part, began=spell.start, is_silent=True, incident=incident)

    def _ending_of_earlier(self, spell: Spell, silent_from: int) -> ClosedReason:
        """Tell from its length how an earlier spell of silence ended, since a record keeps only its last ending."""
        may_have_been_given_up = (
            spell.end + self.settings.windows.tick - silent_from >= self.settings.verdict.new_normal
        )
        return ClosedReason.NO_DATA if may_have_been_given_up else ClosedReason.RECOVERED

    def _silent_parts(
        self, incident: Incident, site: str, told: Period, ending: ClosedReason | None, until: int
    ) -> list[Period]:
        """Return the parts of a silence that the incident `told` of, and any that followed once it had given up."""
        if ending == ClosedReason.RECOVERED:
            return self._unplanned_parts(told, incident)
        last_result, told_until = told
        tests = self.silences.tests_of_incident(incident, site)
        end = told_until
        if ending == ClosedReason.NO_DATA:
            end = max(self.silences.back_at(tests, told_until, min(until, self._end)), told_until)
        period_start, _ = self.period
        if end <= period_start:
            return []
        end = self.silences.taken_over_at(tests, last_result, min(end, self._end))
        while_told = self._unplanned_parts((last_result, min(told_until, end)), incident)
        return while_told + self._unexcused_parts((told_until, end), tests, incident.metrics)

    def _of_missing_tests(self, problem: Problem, site: str) -> Iterator[Stretch]:
        """Yield a long silence that no incident may have told of, as when it began before the ticks or under a mute."""
        period_start, _ = self.period
        if not problem.since or (not problem.is_open and problem.end <= period_start):
            return
        tests = self.silences.tests_of_problem(problem, site)
        long_enough = problem.since + self.settings.verdict.new_normal
        if long_enough > self._end or self.silences.back_at(tests, problem.since, long_enough) < long_enough:
            return  # Only some of the hosts' tests are missing, or only their traceroutes.
        # Its last audit vouches for the days up to then, which spares reading months of them.
        still_silent_at = max(long_enough, min(problem.updated_at, period_start)) if problem.is_open else long_enough
        end = self.silences.back_at(tests, still_silent_at, self._end)
        end = self.silences.taken_over_at(tests, problem.since, end)
        if end < long_enough:
            return  # Its incident tells of the short time before a new host took over.
        for part in self._unexcused_parts((problem.since, end), tests, [problem.metric] if problem.metric else []):
            yield Stretch(part, began=problem.since, is_silent=True, incident=None)

    def _unplanned_parts(self, trouble: Period, incident: Incident) -> list[Period]:
        """Return the parts of an incident's trouble that lie in the period, and in no maintenance window."""
        start, end = overlap(trouble, self.period)
        if end <= start:
            return []
        planned = [time for time in self.muted if time.is_planned]
        links = self.sites.links_of(incident) if planned else []
        return parts_outside((start, end), muted_periods(planned, (start, end), links, incident.metrics))

    def _unexcused_parts(self, silence: Period, tests: StoppedTests, metrics: Sequence[Metric]) -> list[Period]:
        """Return the parts of a long silence that lie in the period, under no mute, and before it was written off."""
        start, end = overlap(silence, self.period)
        if end <= start:
            return []
        excused = muted_periods(self.muted, (start, end), self.silences.links_of(tests), metrics)
        silence_start, _ = silence
        for problem in self._missing_tests:
            is_this_silence = problem.end > silence_start and _names_any(problem, tests)
            if is_this_silence and (written_off_at := _written_off_at(problem)):
                excused.append((written_off_at, end))
        return parts_outside((start, end), excused)


def _silent_from(incident: Incident, spell: Spell) -> int:
    """Return the time at which a spell turned from degraded to silent. That is its end if it never did."""
    if incident.kind == IncidentKind.SILENCE:
        return spell.start
    if not spell.silent_since:
        return spell.end
    return min(max(spell.silent_since, spell.start), spell.end)


def _names_any(problem: Problem, tests: StoppedTests) -> bool:
    """Say whether the problem blames any of the hosts of these tests, or their whole site."""
    first_suspect = problem.suspects[0]
    return first_suspect == tests.site or folded(first_suspect) in tests.hosts


def _written_off_at(missing: Problem) -> int | None:
    """Return when an operator accepted that these tests are missing, or they were no longer asked for."""
    if missing.accepted:
        return min(acceptance.at for acceptance in (missing.accepted, *missing.accepted.earlier))
    if missing.closed_reason == ClosedReason.DESELECTED:
        return missing.end
    return None


def incidents_at_places(store: Store, period: Period, settings: Settings) -> list[Incident]:
    """Return the incidents that named a site or host at the end of a period, and may have reached into it.

    A silence may outlast its incident, so those that gave up on their links are among them while there are levels.
    """
    start, end = period
    incidents = []
    for stored in store.incidents.naming_places(start, end, given_up_since=start - settings.levels.keep):
        incident = store.history.as_it_was(stored, end)
        if not incident.suspects or incident.merged_into:
            continue
        if incident.is_open:
            incident = replace(incident, end=_end_so_far(incident, store.history, end, settings.windows.tick))
        incidents.append(incident)
    return incidents


def _end_so_far(incident: Incident, history: History, time: int, tick_length: int) -> int:
    """Return up to when an incident counts that was open at some time.

    That is the time itself, unless the latest news of it was that links were well again, with no new bad test. It then
    only waited to close, and counts up to its last bad test.
    """
    versions = [version for version in history.of(incident.id) if version.time <= time]
    if not versions or not incident.links_recovered or incident.silent_since:
        return time
    last_bad_test = parse_time(versions[-1].fields["end"])
    return last_bad_test if last_bad_test < versions[-1].time - tick_length else time
