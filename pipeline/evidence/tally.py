"""The counts and timings of a tick."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ...models import Scores
from ...models.classifiers.network import Engine

STATISTICS = ("hard_auc", "rank_auc", "accuracy", "chance_threshold")
_SECONDS = "seconds"
_TRAINED_BY = "trained_by"
# The counts whose names begin so describe one moment, and their sum over many ticks means nothing.
_MOMENTARY = ("links", "series_", "intervals_open", "incidents_open")


@dataclass
class Tally:
    """Figures by name, such as "adaboost.flagged" or "seconds.read". Those of a tick's chunks add up."""

    counts: Counter[str] = field(default_factory=Counter)
    sums: dict[str, float] = field(default_factory=dict)
    peaks: dict[str, float] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # It has the latest error of each detector that raised one.

    def add(self, name: str, amount: float) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + amount

    def _raise_peak(self, name: str, value: float) -> None:
        self.peaks[name] = max(value, self.peaks.get(name, value))

    def merge(self, other: "Tally") -> None:
        """Add another tally's figures to these."""
        self.counts.update(other.counts)
        self.errors |= other.errors
        for name, amount in other.sums.items():
            self.add(name, amount)
        for name, peak in other.peaks.items():
            self._raise_peak(name, peak)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Add the time that the block takes to the seconds of a stage."""
        started = time.perf_counter()
        yield
        self.add(f"{_SECONDS}.{stage}", time.perf_counter() - started)

    def note_scores(self, detector: str, scores: Scores) -> None:
        """Count the windows that a detector could score, and add up their scores, thresholds and statistics."""
        was_scored = np.isfinite(scores.score)
        self.counts[f"{detector}.windows"] += int(was_scored.sum())
        self.counts[f"{detector}.flagged"] += int(scores.flagged.sum())
        if not was_scored.any():
            return
        columns = {"score": scores.score, "threshold": scores.threshold}
        if scores.classification:
            columns |= {statistic: getattr(scores.classification, statistic) for statistic in STATISTICS}
        for column, values in columns.items():
            self.add(f"{detector}.{column}", float(values[was_scored].sum()))
        self._raise_peak(f"{detector}.max_score", float(scores.score[was_scored].max()))

    def note_engine(self, detector: str, engine: Engine, windows: int) -> None:
        """Count the windows that an engine has trained, under a name such as "network.trained_by.torch.cuda"."""
        self.counts[f"{detector}.{_TRAINED_BY}.{engine.name}.{engine.device}"] += windows

    def metrics(self) -> dict[str, float]:
        """Return the counts, the seconds of each stage, and each detector's means and highest score."""
        metrics: dict[str, float] = {**self.counts, **self.peaks}
        for name, total in self.sums.items():
            owner, _, column = name.partition(".")
            if owner == _SECONDS:
                metrics[name] = total
            else:
                metrics[f"{owner}.mean_{column}"] = total / self.counts[f"{owner}.windows"]
        return metrics

    def metrics_over_ticks(self) -> dict[str, float]:
        """Return the metrics that mean something when they are summed over many ticks."""
        return {name: value for name, value in self.metrics().items() if not _is_momentary(name)}


def _is_momentary(name: str) -> bool:
    """Say whether a count describes one moment. "intervals_open" does, and "intervals_opened" does not."""
    return name.startswith(_MOMENTARY) and not name.endswith("opened")


def engines_that_ran(detector: str, metric_names: Iterable[str]) -> list[tuple[str, str]]:
    """Return the name and the device of each engine that `Tally.note_engine` has counted for the detector."""
    prefix = f"{detector}.{_TRAINED_BY}."
    engines = []
    for metric_name in sorted(metric_names):
        if metric_name.startswith(prefix):
            name, _, device = metric_name.removeprefix(prefix).partition(".")
            engines.append((name, device))
    return engines
