"""Testing places as wholes: the samples of all a place's links in one table, each against its own link's baseline."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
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
from ..evidence.opinions import Detail, Opinion, among, detail_of, interval_fields, opinions_on, ranked_importances
from ..evidence.readings import pooled_scale
from ..evidence.tally import Tally
from ..evidence.windows import host_window
from ..measurements.mesh import CHANNELS, LOSS, METRICS, Link, Mesh, Source, Span
from ..records.findings import ON_PLACE, Json
from ..tuning import GRADES, POOLED_LINKS, POOLED_ROWS

_FOLDS = 3
Series = dict[str, tuple[Array, Array]]  # link name -> times and values


class Suspicion(NamedTuple):
    """Have these links been worse since the onset?"""

    links: Array
    metric: str
    onset: int


class PlaceTest(NamedTuple):
    confirmed: bool
    fields: Json  # for a record; the importances name links
    detail: Callable[[], Detail] | None = None
    levels: dict[int, tuple[float, float]] = {}  # noqa: RUF012  # link -> its baseline, and its level since the onset


class _Pool(NamedTuple):
    """One window's rows, in time order."""

    times: Array
    grades: Array
    raw: Array
    link: Array  # positions among the suspicion's links
    referent_rows: int
    memory: float


def read_metric(source: Source, links: Sequence[Link], metric: str, start: int, tick: int) -> Mesh:
    sparse = metric == "throughput"
    return source.read(links, Span(tick if sparse else start, start if sparse else tick, tick))


def read_series(source: Source, links: Sequence[Link], metric: str, start: int, tick: int) -> Series:
    mesh = read_metric(source, links, metric, start, tick)
    series = {link.name: mesh.series(n, METRICS.index(metric), start, tick) for n, link in enumerate(links)}
    return {name: each for name, each in series.items() if len(each[0])}


def at_most(links: Array, most: int) -> Array:
    return np.asarray(links[np.linspace(0, len(links) - 1, min(len(links), most)).astype(np.int64)])


def _pool(rows: Array) -> _Pool:
    position = np.arange(rows["times"].shape[1])
    before = position < rows["referent"][:, None]
    used, grades = position < (rows["referent"] + rows["subject"])[:, None], np.clip(rows["excess"].round(), 0, GRADES)
    order = np.argsort(rows["times"][used], kind="stable")
    columns = (rows["times"][used], grades[used], rows["values"][used], np.nonzero(used)[0])
    times, graded, raw, link = (each[order] for each in columns)
    return _Pool(times, graded, raw, link, int(before.sum()), memory_of(grades[before]))


def _link_shares(opinion: Opinion, pool: _Pool, names: Sequence[str]) -> dict[str, float]:
    """A link counts by the share of its subject rows that the classifier recognised out of fold; or, where it
    recognised none, that are worse by the smallest change."""
    links, told = pool.link[pool.referent_rows :], pool.grades[pool.referent_rows :] > 0
    if (tested := opinion.scores.classification) and tested.test_rows is not None:
        own = slice(*tested.test_offsets[opinion.row : opinion.row + 2])
        subject = tested.test_labels[own] == 1
        if (recognised := tested.test_margins[own][subject] > 0).any():
            links, told = pool.link[tested.test_rows[own][subject]], recognised
    shares = np.bincount(links, told, len(names)) / np.maximum(np.bincount(links, minlength=len(names)), 1)
    return {name: share / shares.sum() for name, share in zip(names, shares.tolist(), strict=True) if share}


def _detail(opinions: Sequence[Opinion], pool: _Pool, names: list[str], shown: list[str]) -> Detail:
    """A column for each leading link, in the metric's own unit."""
    columns = pool.link[:, None] == [names.index(name) for name in shown]
    rows, detail = columns.any(axis=1), detail_of(opinions)
    values = np.where(columns, pool.raw[:, None], np.nan)[rows]
    subject_from = int(rows[: detail.subject_from].sum())
    return detail._replace(features=shown, times=detail.times[rows], values=values, subject_from=subject_from)


def _for_pools(detector: Detector, places: int) -> Detector:
    """Its rows come from many links, so each must be tested out of fold."""
    if isinstance(detector, Classifier):
        detector = detector.model_copy(update={"folds": detector.folds or _FOLDS, "statistic": "accuracy"})
    return among(detector, places)


def _grouped(keys: Iterable[Hashable]) -> Iterable[list[int]]:
    """The positions of equal keys."""
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return groups.values()


class PlaceTester:
    def __init__(self, source: Source, links: Sequence[Link], settings: Settings, tally: Tally, tick: int) -> None:
        self._source, self._links, self._settings, self._tally, self._tick = source, links, settings, tally, tick

    def _detectors(self, places: int) -> tuple[dict[str, Detector], dict[str, Detector]]:
        """Those for pooled rows, and those that compare links with each other, for which each keeps its column."""
        every = {name: self._settings.detector(name) for name in self._settings.host_view.detectors}
        pooled = {name: _for_pools(each, places) for name, each in every.items() if each.reads == "table"}
        return pooled, {name: each for name, each in every.items() if name not in pooled}

    def _oldest(self, metric: str) -> int:
        return self._tick - self._settings.history(metric)

    def _rows(self, suspicions: Sequence[Suspicion]) -> list[Array]:
        """A ROWS for each link of each suspicion, all on throughput or none. Each chunk of links is read once."""
        settings, oldest = self._settings, self._oldest(suspicions[0].metric)
        offsets, asked = (
            offsets_of(np.array([len(x.links) for x in suspicions])),
            np.concatenate([x.links for x in suspicions]),
        )
        kinds = [
            (x.metric, x.onset, min(max(POOLED_ROWS // len(x.links), 1), pooling.SUBJECT_ROWS)) for x in suspicions
        ]
        distinct, windows = sorted(set(kinds)), settings.windows
        kind_of = np.repeat([distinct.index(each) for each in kinds], np.diff(offsets))
        rows, (links, position) = np.zeros(len(asked), pooling.ROWS), np.unique(asked, return_inverse=True)
        for first in range(0, len(links), LINKS_PER_CHUNK):
            some = [self._links[n] for n in links[first : first + LINKS_PER_CHUNK].tolist()]
            mesh = read_metric(self._source, some, suspicions[0].metric, oldest, self._tick)
            inside = np.flatnonzero(position // LINKS_PER_CHUNK == first // LINKS_PER_CHUNK)
            for kind in np.unique(kind_of[inside]).tolist():
                own, (metric, onset, most) = inside[kind_of[inside] == kind], distinct[kind]
                channel = METRICS.index(metric)
                series, found = (position[own] - first) * len(CHANNELS) + channel, np.zeros(len(own), pooling.ROWS)
                view = pooling.View(onset, self._tick, windows.referent, MIN_REFERENT, channel == LOSS)
                scale = pooled_scale(metric, max(self._tick - onset, 1), settings)
                bounds = pooling.within(mesh.times, mesh.offsets, series, oldest, self._tick)
                pooling.rows_of_links(mesh.times, mesh.values, *bounds, view, scale, most, found)
                rows[own] = found
        return np.split(rows, offsets[1:-1])

    def _seed(self, suspicion: Suspicion) -> int:
        first = self._links[suspicion.links[0]]
        return seed_of((first.src, first.dest, None, suspicion.metric), self._tick)

    def _by_column(self, suspicion: Suspicion, detectors: dict[str, Detector]) -> list[Opinion]:
        links, settings = [self._links[n] for n in suspicion.links.tolist()], self._settings
        series = read_series(self._source, links, suspicion.metric, self._oldest(suspicion.metric), self._tick)
        window = series and host_window(
            [*series.values()], self._tick, suspicion.onset, [], self._seed(suspicion), settings.windows
        )
        return opinions_on(window, [*series], detectors, self._tally, settings.sensitivity)[0] if window else []

    def _verdict(self, suspicion: Suspicion, rows: Array, pool: _Pool, opinions: list[Opinion]) -> PlaceTest:
        flagging, voters = [each for each in opinions if each.flagged], len(self._settings.host_view.detectors)
        needed = min(self._settings.verdict.votes, voters - sum(each.failed for each in opinions))
        has_rows = rows["subject"] > 0
        levels = dict(
            zip(suspicion.links[has_rows].tolist(), rows[has_rows][["baseline", "level"]].tolist(), strict=True)
        )
        # With every detector failing nothing is confirmed; proved links still make their claims.
        confirmed = len(flagging) >= needed and not (opinions and all(each.failed for each in opinions))
        fields, names = interval_fields(opinions, ON_PLACE), [self._links[n].name for n in suspicion.links.tolist()]
        if not (lead := next(iter(flagging or (x for x in opinions if "auc" in fields and not x.failed)), None)):
            return PlaceTest(confirmed, fields, None, levels)
        if lead.model.reads != "table":
            return PlaceTest(confirmed, fields, lambda: detail_of([lead]), levels)
        fields["importances"] = ranked_importances(_link_shares(lead, pool, names))
        shown = [each["feature"] for each in fields["importances"]]
        return PlaceTest(confirmed, fields, lambda: _detail(opinions, pool, names, shown), levels)

    def _windows(self, suspicions: Sequence[Suspicion], pools: Sequence[_Pool]) -> Windows:
        split = np.array([each.referent_rows for each in pools])
        return Windows(
            offsets_of(np.array([len(each.times) for each in pools])),
            split,
            split,
            np.concatenate([each.times for each in pools]),
            np.concatenate([each.grades for each in pools])[:, None],
            np.array([*map(self._seed, suspicions)], np.uint64),
            np.ones(len(pools)),
            np.array([each.memory for each in pools]),
        )

    def test(self, suspicions: Sequence[Suspicion], places: int = 1) -> list[PlaceTest]:
        """All windows of a metric are trained as one batch. Chance is allowed for over so many `places`."""
        found = [PlaceTest(False, {})] * len(suspicions)
        if not self._settings.host_view.detectors:
            return found
        asked, rows = [x._replace(links=at_most(x.links, POOLED_LINKS)) for x in suspicions], dict[int, Array]()
        for numbers in _grouped(each.metric == "throughput" for each in asked):
            with self._tally.timing("pooling"):
                rows |= zip(numbers, self._rows([asked[n] for n in numbers]), strict=True)
        for numbers in _grouped(each.metric for each in asked):
            with self._tally.timing("pooling"):
                pools = [_pool(rows[n]) for n in numbers]
                windows = self._windows([asked[n] for n in numbers], pools)
            pooled, by_column = self._detectors(places)
            self._tally.counts["places_tested"] += len(numbers)
            answers = opinions_on(windows, [asked[numbers[0]].metric], pooled, self._tally, 1.0)
            for n, pool, opinions in zip(numbers, pools, answers, strict=True):
                opinions += self._by_column(asked[n], by_column) if by_column else []
                found[n] = self._verdict(asked[n], rows[n], pool, opinions)
        return found
