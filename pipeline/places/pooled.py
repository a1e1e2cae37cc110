"""Testing a place as a whole: the samples of all its links in one table, each against its own link's baseline."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models import Detector, Windows
from ...models.changes.runs import MIN_REFERENT
from ...models.classifiers.chance import memory_of
from ...models.classifiers.split_sample import Classifier
from ...models.compiled import Array, offsets_of
from ...models.places import pooling
from ..evidence.chunk import LINKS_PER_CHUNK, seed_of
from ..evidence.flagged_levels import LinkLevels
from ..evidence.opinions import Detail, Opinion, among, detail_of, opinions_on
from ..evidence.readings import pooled_scale
from ..evidence.recipes import shaping_settings
from ..evidence.scorecard import Scorecard, ranked_importances, scorecard_of
from ..evidence.tally import Tally
from ..evidence.windows import host_window
from ..measurements.mesh import CHANNELS, LOSS, METRICS, Link, Mesh, Source, Span
from ..records.encoding import Json
from ..records.recipes import PoolRecipe, joined_codes
from ..records.vocabulary import Metric, ScoredOn
from ..tuning import GRADES, POOLED_LINKS, POOLED_ROWS

_FOLDS = 3


class Suspicion(NamedTuple):
    """The question for a pooled test: have these links been worse on this metric since the onset?"""

    links: Array
    metric: Metric
    onset: int
    seed: int | None = None  # Without one, it follows from the first link and the tick.


@dataclass(frozen=True)
class PlaceTest:
    """The answer to a suspicion."""

    is_confirmed: bool
    scores: Scorecard = field(default_factory=Scorecard)  # Its importances name links.
    detail: Callable[[], Detail] | None = None  # This makes the data behind the scores, for the few that are logged.
    levels: Mapping[int, LinkLevels] = field(
        default_factory=dict
    )  # These are by the number of each link that has samples.


class _Pool(NamedTuple):
    """The samples of one suspicion's links, in time order."""

    times: Array
    grades: Array  # Each sample is worse than its link's baseline by this many whole smallest changes.
    is_worse: Array  # It is worse at all, however slightly.
    values: Array
    link_positions: Array  # Each sample is from the link at this position among the suspicion's links.
    referent_rows: int
    memory: float  # This says how strongly one sample of the referent depends on the one before.


class _Request(NamedTuple):
    """What is asked of each link of a suspicion. Links with equal requests are read in one call."""

    metric: Metric
    onset: int
    subject_rows: int


def read_metric(source: Source, links: Sequence[Link], metric: str, start: int, tick: int) -> Mesh:
    """Read these links from `start` up to the tick: only their throughput tests, or else only their other tests."""
    if metric == "throughput":
        return source.read(links, Span(start=tick, throughput_start=start, end=tick))
    return source.read(links, Span(start=start, throughput_start=tick, end=tick))


def read_series(
    source: Source, links: Sequence[Link], metric: Metric, start: int, tick: int
) -> dict[str, tuple[Array, Array]]:
    """Return the times and values of one metric, by the name of each link that has any."""
    mesh = read_metric(source, links, metric, start, tick)
    series = {link.name: mesh.series(number, METRICS.index(metric), start, tick) for number, link in enumerate(links)}
    return {name: (times, values) for name, (times, values) in series.items() if len(times)}


def at_most(links: Array, most: int) -> Array:
    """Return an evenly spaced sample of the links, or all of them if they are few enough."""
    if len(links) <= most:
        return links
    positions = np.linspace(0, len(links) - 1, most).astype(np.int64)
    return np.asarray(links[positions])


def _pool(rows: Array) -> _Pool:
    """Put the samples of a `pooling.ROWS` for each link into one series."""
    column = np.arange(rows["times"].shape[1])
    is_referent = column < rows["referent"][:, None]
    is_used = column < (rows["referent"] + rows["subject"])[:, None]
    grades = np.clip(rows["excess"].round(), 0, GRADES)
    link_positions, _ = np.nonzero(is_used)
    times = rows["times"][is_used]
    order = np.argsort(times, kind="stable")
    return _Pool(
        times=times[order],
        grades=grades[is_used][order],
        is_worse=rows["excess"][is_used][order] > 0,
        values=rows["values"][is_used][order],
        link_positions=link_positions[order],
        referent_rows=int(is_referent.sum()),
        memory=memory_of(grades[is_referent]),
    )


def _telling_rows(opinion: Opinion, pool: _Pool) -> tuple[Array, Array]:
    """Return the link of each subject row, and whether that row showed the trouble.

    A row shows it if the classifier recognised it out of fold. Where none was recognised, it does if it is worse by
    the smallest change, and where none is, if it is worse at all.
    """
    tested = opinion.scores.classification
    if tested and tested.test_rows is not None:
        of_window = slice(tested.test_offsets[opinion.row], tested.test_offsets[opinion.row + 1])
        is_subject = tested.test_labels[of_window] == 1
        is_recognised = tested.test_margins[of_window][is_subject] > 0
        if is_recognised.any():
            return pool.link_positions[tested.test_rows[of_window][is_subject]], is_recognised
    subject = slice(pool.referent_rows, None)
    is_plainly_worse = pool.grades[subject] > 0
    return pool.link_positions[subject], is_plainly_worse if is_plainly_worse.any() else pool.is_worse[subject]


def _link_importances(opinion: Opinion, pool: _Pool, names: Sequence[str]) -> dict[str, float]:
    """Weigh each link by the share of its subject rows that showed the trouble. The weights add up to 1."""
    links, is_telling = _telling_rows(opinion, pool)
    telling_rows = np.bincount(links, weights=is_telling, minlength=len(names))
    shares = telling_rows / np.maximum(np.bincount(links, minlength=len(names)), 1)
    return {name: share / shares.sum() for name, share in zip(names, shares.tolist(), strict=True) if share}


def _detail_by_link(opinions: Sequence[Opinion], pool: _Pool, names: list[str], shown: list[str]) -> Detail:
    """Return the data behind a pooled test, with a column for each link in `shown`, in the metric's own unit.

    Where no link has shown the trouble, it has the pool as the classifiers saw it.
    """
    detail = detail_of(opinions)
    if not shown:
        return detail
    is_in_column = pool.link_positions[:, None] == [names.index(name) for name in shown]
    is_shown = is_in_column.any(axis=1)
    return detail._replace(
        features=shown,
        times=detail.times[is_shown],
        values=np.where(is_in_column, pool.values[:, None], np.nan)[is_shown],
        subject_from=int(is_shown[: detail.subject_from].sum()),
    )


def _for_pools(detector: Detector, places: int) -> Detector:
    """Set a detector up for so many places at once. Its rows come from many links, so each is tested out of fold."""
    if isinstance(detector, Classifier):
        detector = detector.model_copy(update={"folds": detector.folds or _FOLDS, "statistic": "accuracy"})
    return among(detector, places)


def _positions_by_key(keys: Iterable[Hashable]) -> Iterable[list[int]]:
    """Return, for each distinct key, the positions at which it stands."""
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return groups.values()


def is_confirmed(opinions: Sequence[Opinion], voters: int, votes: int) -> bool:
    """Say whether `votes` of the `voters` flagged the place. Detectors that failed are not waited for.

    If all of them failed, nothing is confirmed. Links that have passed their own verdicts still make their claims.
    """
    failures = sum(opinion.failed for opinion in opinions)
    if opinions and failures == len(opinions):
        return False
    return sum(opinion.flagged for opinion in opinions) >= min(votes, voters - failures)


def _lead(opinions: Sequence[Opinion], scores: Scorecard) -> Opinion | None:
    """Return the first opinion that flagged. If a classifier was scored but none flagged, return the first that ran."""
    candidates = [opinion for opinion in opinions if opinion.flagged]
    if not candidates and scores.headline:
        candidates = [opinion for opinion in opinions if not opinion.failed]
    return candidates[0] if candidates else None


class PlaceTester:
    """Runs pooled tests as of one tick. Suspicions give links by their positions in `links`."""

    def __init__(self, source: Source, links: Sequence[Link], settings: Settings, tally: Tally, tick: int) -> None:
        self._source = source
        self._links = links
        self._settings = settings
        self._tally = tally
        self._tick = tick

    def test(self, suspicions: Sequence[Suspicion], places: int = 1) -> list[PlaceTest]:
        """Answer each suspicion, allowing for chance over so many `places`. Each metric is trained as one batch."""
        if not self._settings.host_view.detectors:
            return [PlaceTest(is_confirmed=False) for _ in suspicions]
        sampled = [suspicion._replace(links=at_most(suspicion.links, POOLED_LINKS)) for suspicion in suspicions]

        rows: dict[int, Array] = {}
        for positions in _positions_by_key(suspicion.metric == "throughput" for suspicion in sampled):
            with self._tally.timing("pooling"):
                rows.update(zip(positions, self._rows([sampled[position] for position in positions]), strict=True))

        tests: dict[int, PlaceTest] = {}
        for positions in _positions_by_key(suspicion.metric for suspicion in sampled):
            batch = [sampled[position] for position in positions]
            rows_of_batch = [rows[position] for position in positions]
            tests.update(zip(positions, self._test_one_metric(batch, rows_of_batch, places), strict=True))
        return [tests[position] for position in range(len(suspicions))]

    def _oldest(self, metric: Metric) -> int:
        return self._tick - self._settings.history(metric)

    @cached_property
    def _shaping_settings(self) -> Json:
        return shaping_settings(self._settings)

    def _seed(self, suspicion: Suspicion) -> int:
        if suspicion.seed is not None:
            return suspicion.seed
        first = self._links[suspicion.links[0]]
        return seed_of((first.src, first.dest, None, suspicion.metric), self._tick)

    def _rows(self, suspicions: Sequence[Suspicion]) -> list[Array]:
        """Return, for each suspicion, a `pooling.ROWS` for each of its links.

        The suspicions are all on throughput, or none is. Their links are read in chunks, and each chunk only once.
        """
        requests = []
        for suspicion in suspicions:
            rows_per_link = min(max(POOLED_ROWS // len(suspicion.links), 1), pooling.SUBJECT_ROWS)
            requests.append(_Request(suspicion.metric, suspicion.onset, rows_per_link))
        distinct_requests = sorted(set(requests))

        # An entry is one link of one suspicion.
        sizes = np.array([len(suspicion.links) for suspicion in suspicions])
        request_of_entry = np.repeat([distinct_requests.index(request) for request in requests], sizes)
        link_of_entry = np.concatenate([suspicion.links for suspicion in suspicions])
        distinct_links, position_of_entry = np.unique(link_of_entry, return_inverse=True)
        chunk_of_entry, position_in_chunk = np.divmod(position_of_entry, LINKS_PER_CHUNK)

        metric = suspicions[0].metric
        oldest = self._oldest(metric)
        rows = np.zeros(len(link_of_entry), pooling.ROWS)
        for chunk, first in enumerate(range(0, len(distinct_links), LINKS_PER_CHUNK)):
            links = [self._links[link] for link in distinct_links[first : first + LINKS_PER_CHUNK].tolist()]
            mesh = read_metric(self._source, links, metric, oldest, self._tick)
            in_chunk = np.flatnonzero(chunk_of_entry == chunk)
            for number in np.unique(request_of_entry[in_chunk]).tolist():
                entries = in_chunk[request_of_entry[in_chunk] == number]
                rows[entries] = self._rows_of_links(mesh, position_in_chunk[entries], distinct_requests[number], oldest)
        return np.split(rows, offsets_of(sizes)[1:-1])

    def _rows_of_links(self, mesh: Mesh, links: Array, request: _Request, oldest: int) -> Array:
        """Return a `pooling.ROWS` for each of these links of the mesh."""
        channel = METRICS.index(request.metric)
        first_rows, end_rows = pooling.within(
            mesh.times, mesh.offsets, links * len(CHANNELS) + channel, oldest, self._tick
        )
        view = pooling.View(request.onset, self._tick, self._settings.windows.referent, MIN_REFERENT, channel == LOSS)
        scale = pooled_scale(request.metric, max(self._tick - request.onset, 1), self._settings)
        rows = np.zeros(len(links), pooling.ROWS)
        pooling.rows_of_links(mesh.times, mesh.values, first_rows, end_rows, view, scale, request.subject_rows, rows)
        return rows

    def _windows(self, suspicions: Sequence[Suspicion], pools: Sequence[_Pool]) -> Windows:
        """Make one window of each pool, with the grade as its only feature."""
        referent_rows = np.array([pool.referent_rows for pool in pools])
        return Windows(
            offsets=offsets_of(np.array([len(pool.times) for pool in pools])),
            referent_rows=referent_rows,
            subject_from=referent_rows,
            times=np.concatenate([pool.times for pool in pools]),
            values=np.concatenate([pool.grades for pool in pools])[:, None],
            seeds=np.array([self._seed(suspicion) for suspicion in suspicions], np.uint64),
            min_change=np.ones(len(pools)),
            memory=np.array([pool.memory for pool in pools]),
        )

    def _test_one_metric(self, suspicions: Sequence[Suspicion], rows: Sequence[Array], places: int) -> list[PlaceTest]:
        """Ask the detectors that read a table about the pools, and those that compare links about each place apart."""
        with self._tally.timing("pooling"):
            pools = [_pool(of_suspicion) for of_suspicion in rows]
            windows = self._windows(suspicions, pools)
        for_pools = {}
        for_columns = {}
        for name in self._settings.host_view.detectors:
            detector = self._settings.detector(name)
            if detector.reads == "table":
                for_pools[name] = _for_pools(detector, places)
            else:
                for_columns[name] = detector

        self._tally.counts["places_tested"] += len(suspicions)
        answers = opinions_on(windows, [suspicions[0].metric], for_pools, self._tally, sensitivity=1.0)
        tests = []
        for suspicion, of_suspicion, pool, opinions in zip(suspicions, rows, pools, answers, strict=True):
            if for_columns:
                opinions += self._opinions_by_column(suspicion, for_columns)
            tests.append(self._answer(suspicion, of_suspicion, pool, opinions, places))
        return tests

    def _opinions_by_column(self, suspicion: Suspicion, detectors: dict[str, Detector]) -> list[Opinion]:
        """Ask these detectors about a window that has a column for each link."""
        links = [self._links[link] for link in suspicion.links.tolist()]
        series = read_series(self._source, links, suspicion.metric, self._oldest(suspicion.metric), self._tick)
        if not series:
            return []
        seed = self._seed(suspicion)
        window = host_window(list(series.values()), self._tick, suspicion.onset, [], seed, self._settings.windows)
        if not window:
            return []
        (opinions,) = opinions_on(window, list(series), detectors, self._tally, self._settings.sensitivity)
        return opinions

    def _recipe(self, suspicion: Suspicion, pool: _Pool, places: int) -> PoolRecipe:
        return PoolRecipe(
            tick=self._tick,
            seed=f"{self._seed(suspicion):x}",
            referent_rows=pool.referent_rows,
            subject_rows=len(pool.times) - pool.referent_rows,
            tries=places,
            settings=self._shaping_settings,
            links=joined_codes(self._links[link].key for link in suspicion.links.tolist()),
            onset=int(suspicion.onset),
        )

    def _answer(
        self, suspicion: Suspicion, rows: Array, pool: _Pool, opinions: list[Opinion], places: int
    ) -> PlaceTest:
        """Sum the opinions up. Where the leading detector saw the pool, the importances are worked out for links."""
        confirmed = is_confirmed(opinions, len(self._settings.host_view.detectors), self._settings.verdict.votes)
        has_samples = rows["subject"] > 0
        measured = map(LinkLevels._make, rows[has_samples][["baseline", "level"]].tolist())
        levels = dict(zip(suspicion.links[has_samples].tolist(), measured, strict=True))
        scores = scorecard_of(opinions, ScoredOn.PLACE)
        if scores.headline:
            scores = scores.made_by(self._recipe(suspicion, pool, places))
        lead = _lead(opinions, scores)
        if lead is None:
            return PlaceTest(confirmed, scores, None, levels)
        if lead.model.reads != "table":
            behind_scores = opinions if scores.headline else [lead]
            return PlaceTest(confirmed, scores, partial(detail_of, behind_scores), levels)
        names = [self._links[link].name for link in suspicion.links.tolist()]
        scores = replace(scores, importances=ranked_importances(_link_importances(lead, pool, names)))
        shown = [importance.feature for importance in scores.importances]
        return PlaceTest(confirmed, scores, partial(_detail_by_link, opinions, pool, names, shown), levels)
