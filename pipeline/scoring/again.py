"""Measuring a stored interval's scores once more, to get the window, curves and models behind them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...conf import InputError, Settings
from ..evidence import by_flags
from ..evidence.asking import Panel
from ..evidence.chunk import Chunk
from ..evidence.opinions import Detail, detail_of
from ..evidence.recipes import link_scorecard, settings_of_then
from ..evidence.scorecard import Scorecard
from ..evidence.tally import Tally
from ..evidence.windows import Request
from ..measurements.mesh import METRICS, Link, Source, Span, link_of, unique_links
from ..measurements.probes import with_probes
from ..places.host_view import HostQuestion, HostTester
from ..places.pooled import PlaceTester, Suspicion, read_metric
from ..records.interval import Interval
from ..records.recipes import HostRecipe, LinkRecipe, PoolRecipe, code_of, split_codes
from .windows import Scored, classifiers_alone, with_new_scores
from .without_recipe import scored_without_recipe


class NotAtHand(InputError):
    """A source has too few of an interval's measurements to score it."""

    def __init__(self, interval: Interval) -> None:
        super().__init__(f"the measurements of interval {interval.id[:8]} are not at hand; give their file with --data")


@dataclass(frozen=True)
class Rescored:
    """A stored interval, and what has come of scoring it again."""

    stored: Interval
    interval: Interval  # This is the stored one with the new scores.
    detail: Detail
    tally: Tally

    @property
    def has_stored_scores(self) -> bool:
        """Whether the new model is the one that the record describes."""
        if (self.interval.accuracy, self.interval.auc) != (self.stored.accuracy, self.stored.auc):
            return False
        return self._rows_changed() is None

    def _rows_changed(self) -> str | None:
        """Say how the window's size differs from the stored one, or return None if that is the same or unknown."""
        then = self.stored.recipe
        now = self.interval.recipe
        if not then or not now or (then.referent_rows, then.subject_rows) == (now.referent_rows, now.subject_rows):
            return None
        return (
            f"its window had {then.referent_rows:,} referent and {then.subject_rows:,} subject rows, and the"
            f" measurements now give {now.referent_rows:,} and {now.subject_rows:,}"
        )

    @property
    def why_different(self) -> str:
        """The likely reason, if the scores are not the stored ones."""
        if not self.stored.recipe:
            return "the release that stored it did not keep what its window was made of"
        return self._rows_changed() or "its measurements, a plug-in or the code that trains have changed since"


def _on_its_link(interval: Interval, recipe: LinkRecipe, source: Source, settings: Settings, tally: Tally) -> Scored:
    oldest = recipe.tick - settings.history(recipe.metric)
    mesh = read_metric(source, [link_of(interval)], recipe.metric, oldest, recipe.tick)
    chunk = Chunk(mesh, (), settings, details=False)
    seen = chunk.survey(recipe.tick)
    channel = METRICS.index(recipe.metric)
    has_samples = seen.low[0, channel] != seen.high[0, channel]
    if not has_samples:
        return Scored(Scorecard(), None)

    row_at = partial(chunk.position, seen, 0, channel)
    request = Request(
        link=0,
        channel=channel,
        low=row_at(interval.referent_start or 0),
        change=row_at(recipe.referent_end + 1),
        subject=row_at(interval.subject_start or 0),
        high=row_at((interval.subject_end or 0) + 1),
        excluded=[(start, end) for start, end in recipe.excluded],
        seed=int(recipe.seed, 16),
    )
    (opinions,) = Panel(mesh, classifiers_alone(settings)).ask(seen, [request], tally, tries=recipe.tries)
    if not settings.verdict.require_change:
        opinions = by_flags.about(interval.metric, opinions)
    return Scored(link_scorecard(opinions, recipe.tick, recipe.settings), partial(detail_of, opinions))


def _on_its_pool(
    interval: Interval, recipe: PoolRecipe, links: Sequence[Link], source: Source, settings: Settings, tally: Tally
) -> Scored:
    suspicion = Suspicion(np.arange(len(links)), interval.metric, recipe.onset, seed=int(recipe.seed, 16))
    (test,) = PlaceTester(source, links, settings, tally, recipe.tick).test([suspicion], places=recipe.tries)
    return Scored(test.scores, test.detail)


def _on_its_host(
    interval: Interval, recipe: HostRecipe, links: Sequence[Link], source: Source, settings: Settings, tally: Tally
) -> Scored:
    excluded = [(start, end) for start, end in recipe.excluded]
    question = HostQuestion(links, interval.metric, recipe.tick, recipe.since, excluded, int(recipe.seed, 16))
    tester = HostTester(source, settings)
    opinions = tester.ask(question, tally)
    return Scored(tester.scorecard(question, opinions), partial(detail_of, opinions))


def _links_of(recipe: PoolRecipe | HostRecipe, known: Sequence[Link], source: Source, settings: Settings) -> list[Link]:
    """Find the links that a recipe names: among the `known` ones, or else among those that the source lists.

    One that is in neither has no measurements. A stand-in keeps its place, since a pool shares its rows among links.
    """
    codes = split_codes(recipe.links)
    by_code = {code_of(link.key): link for link in known}
    if not by_code.keys() >= set(codes):
        listed = unique_links(source.list_links(Span.for_ticks([recipe.tick], settings)))
        by_code = {code_of(link.key): link for link in listed} | by_code
    return [by_code.get(code) or Link(src=f"unknown-{code}", dest="unknown") for code in codes]


def _by_its_recipe(
    interval: Interval, known: Sequence[Link], source: Source, settings: Settings, tally: Tally
) -> Scored:
    recipe = interval.recipe
    assert isinstance(recipe, LinkRecipe | PoolRecipe | HostRecipe)
    settings = settings_of_then(recipe.settings, present=settings)
    if isinstance(recipe, LinkRecipe):
        return _on_its_link(interval, recipe, source, settings, tally)
    links = _links_of(recipe, known, source, settings)
    if isinstance(recipe, PoolRecipe):
        return _on_its_pool(interval, recipe, links, source, settings, tally)
    return _on_its_host(interval, recipe, links, source, settings, tally)


def require_scores(interval: Interval) -> None:
    """Refuse an interval that no classifier has scored."""
    if interval.accuracy is None:
        why = "no classifier had enough samples of it" if interval.onset_seen else "it has no onset"
        raise InputError(f"interval {interval.id[:8]} has no model: {why}")


def scored_again(
    interval: Interval,
    source: Source,
    settings: Settings,
    known_links: Sequence[Link] = (),
    related: Callable[[], Sequence[Interval]] = list,
) -> Rescored:
    """Score the interval anew on the window that its recipe describes, with the settings of that time.

    `known_links` are those that ticks have seen. `related` gives the intervals of its link and of its incident, from
    which the window is guessed if an earlier release has stored no recipe.
    """
    require_scores(interval)
    source = with_probes(source, known_links)
    tally = Tally()
    if interval.recipe:
        scores, make_detail = _by_its_recipe(interval, known_links, source, settings, tally)
    else:
        scores, make_detail = scored_without_recipe(interval, related(), source, settings)
    if not scores.headline or not make_detail:
        raise NotAtHand(interval)
    return Rescored(interval, with_new_scores(interval, scores), make_detail(), tally)
