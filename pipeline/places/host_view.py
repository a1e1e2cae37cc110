"""Host views: intervals that stand for all the links from, or to, one host.

By default a host view only records the pooled test of a host that a fault blames. With `Settings.flags_hosts`, as in
the papers, each host is judged here every hour, by flags on a window with a column for each of its links.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ..evidence import by_flags, intervals
from ..evidence.chunk import seed_of
from ..evidence.conditions import NO_LINK, Condition
from ..evidence.flagged_levels import FlaggedChange, LinkLevels, Sides, change_of_delay, shift_of
from ..evidence.limits import referent_limits
from ..evidence.opinions import Opinion, detail_of, opinions_on
from ..evidence.recipes import overlapping, shaping_settings
from ..evidence.scorecard import Scorecard, scorecard_of
from ..evidence.tally import Tally
from ..evidence.verdicts import Verdicts
from ..evidence.windows import TimeRange, host_window
from ..measurements.mesh import METRICS, Link, Source
from ..records.interval import Interval
from ..records.parts import Place
from ..records.recipes import HostRecipe, joined_codes
from ..records.series import SeriesName
from ..records.vocabulary import ClosedReason, Direction, IncidentKind, IntervalKind, Metric, PlaceKind, ScoredOn, Side
from .claim import Claim
from .concerns import concern_of
from .listing import Places
from .pooled import PlaceTest, read_series
from .topology import Topology


class _Flag(NamedTuple):
    """The detectors have flagged a host between these times, and its leading link has changed so."""

    start: int
    end: int
    change: FlaggedChange


def host_series(host: Place, metric: Metric) -> SeriesName:
    """Return the series of one side of a host. Its other end is None."""
    if host.side == Side.FROM:
        return host.name, None, None, metric
    return None, host.name, None, metric


def _host_of(host_view: Interval) -> Place:
    if host_view.src:
        return Place(PlaceKind.HOST, host_view.src, Side.FROM)
    return Place(PlaceKind.HOST, host_view.dest, Side.TO)


def opened_host_view(
    host: Place,
    metric: Metric,
    tick: int,
    topology: Topology,
    *,
    start: int,
    end: int,
    levels: LinkLevels,
    direction: Direction = Direction.WORSE,
    kind: IntervalKind = IntervalKind.SHIFT,
) -> Interval:
    """Make the interval that stands for all the links on one side of a host."""
    site = topology.site_of.get(host.name or "")
    return intervals.opened(
        host_series(host, metric),
        direction,
        tick,
        start=start,
        end=end,
        baseline=levels.baseline,
        observed=levels.level,
        kind=kind,
        src_site=site if host.side == Side.FROM else None,
        dest_site=None if host.side == Side.FROM else site,
    )


def _claim_of(host_view: Interval, topology: Topology) -> Claim:
    """Claim the host of an open view, with the view as its only condition.

    The claim carries the view's scores as its test. No pooled test has run, so that test is not marked as confirmed.
    """
    host = _host_of(host_view)
    condition = Condition(
        NO_LINK,
        host_view.metric,
        host_view.start,
        host_view.end,
        baseline=host_view.baseline,
        level=host_view.observed,
        interval=host_view,
        incident_id=host_view.incident_id,
    )
    return Claim(
        concern=concern_of(IncidentKind.DEGRADATION, host, topology),
        place=host,
        onset=host_view.start,
        conditions=[condition],
        suspects=[host],
        test=PlaceTest(is_confirmed=False, scores=Scorecard(host_view.detectors, host_view.importances)),
    )


def host_claims(current: Iterable[Interval], topology: Topology) -> list[Claim]:
    """Claim each host that has an open host view for the worse, and is not muted."""
    claims = []
    for interval in current:
        if not (interval.is_host_view and interval.is_open):
            continue
        if interval.direction == Direction.WORSE and not interval.muted:
            claims.append(_claim_of(interval, topology))
    return claims


def _flag_of(opinions: Sequence[Opinion], metric: Metric, votes: int) -> _Flag | None:
    """Return the flag if enough detectors raised one, on a batch that has only this host's window.

    The first of them names the leading link by its importances. There is no flag if that link has no levels to give.
    """
    flagging = [opinion for opinion in opinions if opinion.flagged]
    if len(flagging) < votes:
        return None
    window = flagging[0].windows
    importances = list(flagging[0].importances().values())
    leading_link = int(np.argmax(importances)) if importances else 0
    first_subject_row = window.subject_from[0]
    referent = window.values[:first_subject_row, leading_link]
    subject = window.values[first_subject_row:, leading_link]
    if not (np.isfinite(referent).any() and np.isfinite(subject).any()):
        return None
    samples = Sides(referent, subject)
    change = change_of_delay(samples) if metric == "delay" else shift_of(samples)
    return _Flag(int(window.times[first_subject_row]), int(window.times[-1]), change)


def _hides_worse_spread(view: Interval, change: FlaggedChange) -> bool:
    is_wider = change.kind == IntervalKind.SPREAD and change.levels.level > change.levels.baseline
    return is_wider and view.direction == Direction.BETTER


class HostQuestion(NamedTuple):
    """The question for a host's window: does the last hour of these links differ from their past?"""

    links: Sequence[Link]
    metric: Metric
    tick: int
    since: int  # No earlier sample is read.
    excluded: Sequence[TimeRange]  # These times stay out of the referent.
    seed: int


class HostTester:
    """Asks the detectors about windows that have a column for each link."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source = source
        self._settings = settings
        self._shaping_settings = shaping_settings(settings)
        self._detectors = {name: settings.detector(name) for name in settings.host_view.detectors}

    def ask(self, question: HostQuestion, tally: Tally) -> list[Opinion]:
        """Return each detector's opinion, or none if the window is too short."""
        with tally.timing("read"):
            series = read_series(self._source, question.links, question.metric, question.since, question.tick)
        if not series:
            return []
        with tally.timing("windows"):
            columns = list(series.values())
            window = host_window(columns, question.tick, None, question.excluded, question.seed, self._settings.windows)
        if not window:
            return []
        (opinions,) = opinions_on(window, list(series), self._detectors, tally, self._settings.sensitivity)
        return opinions

    def scorecard(self, question: HostQuestion, opinions: Sequence[Opinion]) -> Scorecard:
        """Sum up the opinions on a question. If a classifier has scored its window, add the recipe."""
        scores = scorecard_of(opinions, ScoredOn.PLACE)
        if not scores.headline:
            return scores
        recipe = HostRecipe(
            tick=question.tick,
            seed=f"{question.seed:x}",
            referent_rows=opinions[0].referent_rows,
            subject_rows=opinions[0].subject_rows,
            settings=self._shaping_settings,
            links=joined_codes(link.key for link in question.links),
            since=question.since,
            # The first bin may begin before its sample, so trouble that ended before `since` can matter too.
            excluded=overlapping(question.excluded, 0, question.tick),
        )
        return scores.made_by(recipe)


class HostViews:
    """Opens, extends and closes the host views of a run of ticks."""

    def __init__(self, source: Source, settings: Settings, keeps_details: bool) -> None:
        self._settings = settings
        self._keeps_details = keeps_details
        self._tester = HostTester(source, settings)
        self._voters = len(settings.host_view.detectors)

    def judge(self, places: Places, tick: int, known: Iterable[Interval], verdicts: Verdicts) -> None:
        """Judge each side of each host on each metric, and add the host views that change to `verdicts`."""
        views: dict[tuple[Place, Metric], list[Interval]] = defaultdict(list)
        for interval in known:
            if interval.is_host_view:
                views[_host_of(interval), interval.metric].append(interval)
        for host, metric in sorted(views.keys() | self._to_test(places.topology)):
            current = next((view for view in views[host, metric] if view.is_open), None)
            if current and tick - current.start >= self._settings.verdict.new_normal:
                verdicts.add(intervals.closed(current, tick, ClosedReason.NEW_NORMAL))
                continue
            question = self._question(places, host, metric, tick, views[host, metric])
            if not question:
                continue
            opinions = self._tester.ask(question, verdicts.tally)
            if not opinions:
                continue
            flag = _flag_of(opinions, metric, votes=min(self._settings.verdict.votes, self._voters))
            if current:
                verdicts.add(self._carried_on(current, flag, tick))
            elif flag:
                self._open(host, question, flag, opinions, places.topology, verdicts)

    def _to_test(self, topology: Topology) -> set[tuple[Place, Metric]]:
        """Return each side of each host with each metric, or nothing if there is no detector to ask."""
        if not self._voters:
            return set()
        to_test: set[tuple[Place, Metric]] = set()
        for place in topology.links_at_ends:
            is_side_of_a_host = place.kind == PlaceKind.HOST and place.side != Side.BOTH
            if is_side_of_a_host and not place.ip_version:
                to_test.update((place, metric) for metric in METRICS)
        return to_test

    def _question(
        self, places: Places, host: Place, metric: Metric, tick: int, earlier: list[Interval]
    ) -> HostQuestion | None:
        """Ask about the host's last hour, if it has enough links. Its `earlier` views stay out of the referent."""
        settings = self._settings
        numbers = places.measuring(places.links_of(host), metric, tick - settings.windows.subject)
        if len(numbers) < settings.host_view.min_links:
            return None
        normal_since, excluded = referent_limits(earlier)
        return HostQuestion(
            links=[places.topology.links[number] for number in numbers],
            metric=metric,
            tick=tick,
            since=max(tick - settings.history(metric), normal_since),
            excluded=excluded,
            seed=seed_of(host_series(host, metric), tick),
        )

    @staticmethod
    def _carried_on(current: Interval, flag: _Flag | None, tick: int) -> Interval:
        """Extend an open view that is flagged again, in whichever direction, or else close it.

        The leading link may differ from tick to tick, so the view keeps the levels that it opened with. Only a spread
        for the worse ends a view for the better, which would otherwise hide it.
        """
        if flag and _hides_worse_spread(current, flag.change):
            return intervals.closed(current, tick, ClosedReason.RECOVERED)
        if flag and by_flags.direction_of(current.metric, current.baseline, current.observed) == current.direction:
            return intervals.extended(current, tick, flag.end, current.observed)
        return intervals.closed(current, tick, ClosedReason.RECOVERED)

    def _open(
        self,
        host: Place,
        question: HostQuestion,
        flag: _Flag,
        opinions: list[Opinion],
        topology: Topology,
        verdicts: Verdicts,
    ) -> None:
        """Open a view for a flag, if the settings ask for changes in its direction."""
        levels = flag.change.levels
        direction = by_flags.direction_of(question.metric, levels.baseline, levels.level)
        if direction not in self._settings.verdict.directions:
            return
        view = opened_host_view(
            host,
            question.metric,
            question.tick,
            topology,
            start=flag.start,
            end=flag.end,
            levels=levels,
            kind=flag.change.kind,
            direction=direction,
        )
        verdicts.add(self._tester.scorecard(question, opinions).applied_to(view))
        if self._keeps_details:
            verdicts.add_detail(view, detail_of(opinions))
