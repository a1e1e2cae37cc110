"""Counts and timings of a tick."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ...models import Scores

STATISTICS = ("hard_auc", "rank_auc", "accuracy", "chance_threshold")


@dataclass
class Tally:
    """Those of a tick's chunks add up."""

    counts: Counter[str] = field(default_factory=Counter)
    sums: dict[str, float] = field(default_factory=dict)
    peaks: dict[str, float] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)  # by detector

    def add(self, name: str, amount: float) -> None:
        self.sums[name] = self.sums.get(name, 0.0) + amount

    def merge(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.errors |= other.errors
        for name, amount in other.sums.items():
            self.add(name, amount)
        self.peaks |= {name: max(peak, self.peaks.get(name, peak)) for name, peak in other.peaks.items()}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.add(f"seconds.{stage}", time.perf_counter() - started)

    def note_scores(self, name: str, scores: Scores) -> None:
        judged = np.isfinite(scores.score)
        self.counts[f"{name}.windows"] += int(judged.sum())
        self.counts[f"{name}.flagged"] += int(scores.flagged.sum())
        if judged.any():
            columns = {"score": scores.score, "threshold": scores.threshold}
            if scores.classification:
                columns |= {statistic: getattr(scores.classification, statistic) for statistic in STATISTICS}
            for column, values in columns.items():
                self.add(f"{name}.{column}", float(values[judged].sum()))
            self.merge(Tally(peaks={f"{name}.max_score": float(scores.score[judged].max())}))

    def metrics(self) -> dict[str, float]:
        """Counts, seconds per stage, and each detector's mean and highest score with its mean threshold."""
        flat: dict[str, float] = {**self.counts, **self.peaks}
        for name, total in self.sums.items():
            owner, _, column = name.partition(".")
            if owner == "seconds":
                flat[name] = total
            else:
                flat[f"{owner}.mean_{column}"] = total / self.counts[f"{owner}.windows"]
        return flat

    def metrics_over_ticks(self) -> dict[str, float]:
        """Without the counts that describe a moment, whose sum over many ticks means nothing."""
        momentary = ("links", "series_", "intervals_open", "incidents_open")
        return {k: v for k, v in self.metrics().items() if k.endswith("opened") or not k.startswith(momentary)}
