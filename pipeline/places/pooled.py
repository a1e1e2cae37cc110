"""Testing a place as a whole: the samples of all its links in one table, each against its own link's baseline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models import Detector, Windows
from ...models.changes.steps import on_scale
from ...models.classifiers.split_sample import Classifier
from ...models.compiled import Array
from ..evidence.chunk import seed_of
from ..evidence.opinions import Detail, Opinion, detail_of, interval_fields, opinions_on, ranked_importances
from ..evidence.readings import scale_of
from ..evidence.tally import Tally
from ..evidence.windows import host_window
from ..measurements.mesh import METRICS, Link, Source, Span
from ..records.findings import Json

_MOST_LINKS = 200  # of a larger place, an even sample
_SUBJECT_ROWS, _REFERENT_ROWS = 12, 24  # of each link, so that a busy link does not drown the others
_FOLDS = 3
Series = dict[str, tuple[Array, Array]]  # link name -> times and values


class PlaceTest(NamedTuple):
    confirmed: bool
    fields: Json  # for an interval; the importances name links
    detail: Detail | None


class _Pool(NamedTuple):
    window: Windows
    link: Array  # of each row
    raw: Array


def read_series(source: Source, links: Sequence[Link], metric: str, start: int, tick: int) -> Series:
    sparse = metric == "throughput"
    mesh = source.read(links, Span(tick if sparse else start, start if sparse else tick, tick))
    series = {link.name: mesh.series(n, METRICS.index(metric), start, tick) for n, link in enumerate(links)}
    return {name: each for name, each in series.items() if len(each[0])}


def _evenly(low: int, high: int, most: int) -> Array:
    return np.linspace(low, high - 1, min(high - low, most)).astype(np.int64)


def _pool(series: Series, metric: str, onset: int, seed: int, settings: Settings) -> _Pool | None:
    scale, windows, parts = scale_of(metric, settings), settings.windows, []
    for number, (times, values) in enumerate(series.values()):
        oldest, split = times.searchsorted((onset - windows.referent, onset))
        if 2 <= split < len(times):
            referent = _evenly(max(min(oldest, split - windows.referent_samples), 0), split, _REFERENT_ROWS)
            rows = np.append(referent, _evenly(split, len(times), _SUBJECT_ROWS))
            baseline = float(np.quantile(values[referent], scale.usual if scale.unit > 0 else 1 - scale.usual))
            parts.append(
                (times[rows], on_scale(values[rows], baseline, scale), np.full(len(rows), number), values[rows])
            )
    if not parts:
        return None
    times, scaled, link, raw = (np.concatenate(column) for column in zip(*parts, strict=True))
    order, split = np.argsort(times, kind="stable"), np.array([(times < onset).sum()])
    table, seeds = scaled[order, None].astype(np.float32), np.array([seed], np.uint64)
    window = Windows(np.array([0, len(times)]), split, split, times[order], table, seeds, np.ones(1))
    return _Pool(window, link[order], raw[order])


def _link_shares(opinion: Opinion, pool: _Pool, names: Sequence[str]) -> dict[str, float]:
    """A link counts by the share of its subject rows that the classifier recognised out of fold."""
    tested = opinion.scores.classification
    if tested is None or tested.test_rows is None:
        return {}
    links = pool.link[tested.test_rows[tested.test_labels == 1]]
    hits = np.bincount(links, tested.test_margins[tested.test_labels == 1] > 0, len(names))
    shares = hits / np.maximum(np.bincount(links, minlength=len(names)), 1)
    return {name: share / shares.sum() for name, share in zip(names, shares.tolist(), strict=True) if share}


def _detail(opinions: Sequence[Opinion], pool: _Pool, names: list[str], shown: list[str]) -> Detail:
    """A column for each leading link, in the metric's own unit."""
    columns = pool.link[:, None] == [names.index(name) for name in shown]
    rows, detail = columns.any(axis=1), detail_of(opinions)
    values = np.where(columns, pool.raw[:, None], np.nan)[rows]
    subject_from = int(rows[: detail.subject_from].sum())
    return detail._replace(features=shown, times=detail.times[rows], values=values, subject_from=subject_from)


class PlaceTester:
    def __init__(self, source: Source, settings: Settings, tally: Tally) -> None:
        self._source, self._settings, self._tally = source, settings, tally
        self._pooled: dict[str, Detector] = {}
        self._by_column: dict[str, Detector] = {}  # these compare links with each other, so each keeps its column
        for name in settings.host_view.detectors:
            detector = settings.detector(name)
            if isinstance(detector, Classifier):
                self._pooled[name] = detector.model_copy(
                    update={"folds": detector.folds or _FOLDS, "statistic": "accuracy"}
                )
            else:
                self._by_column[name] = detector

    def test(self, links: Sequence[Link], metric: str, onset: int, tick: int, cadence: int) -> PlaceTest:
        settings, tally, opinions, detail = self._settings, self._tally, list[Opinion](), None
        if not settings.host_view.detectors:
            return PlaceTest(False, {}, None)
        links = [links[number] for number in _evenly(0, len(links), _MOST_LINKS)]
        referent = max(settings.windows.referent, 2 * settings.windows.referent_samples * cadence)
        series = read_series(self._source, links, metric, max(tick - settings.history(metric), onset - referent), tick)
        seed, names = seed_of((links[0].src, links[0].dest, None, metric), tick), list(series)
        if pool := _pool(series, metric, onset, seed, settings) if self._pooled else None:
            opinions += opinions_on(pool.window, [metric], self._pooled, tally, 1.0)[0]
        if (
            self._by_column
            and series
            and (wide := host_window([*series.values()], tick, onset, [], seed, settings.windows))
        ):
            opinions += opinions_on(wide, names, self._by_column, tally, settings.sensitivity)[0]
        fields, flagging = interval_fields(opinions), [each for each in opinions if each.flagged]
        if pool and flagging and flagging[0].windows is pool.window:
            fields["importances"] = ranked_importances(_link_shares(flagging[0], pool, names))
            detail = _detail(opinions, pool, names, [each["feature"] for each in fields["importances"]])
        elif flagging:
            detail = detail_of(flagging)
        needed = min(settings.verdict.votes, len(settings.host_view.detectors))
        return PlaceTest(len(flagging) >= needed, fields, detail)
