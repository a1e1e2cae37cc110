"""An interval as a row of a list, and as a finding: the whole evidence for why it was flagged."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ....conf.connections import Mlflow
from ....pipeline.facts.present import Present
from ....pipeline.measurements.mesh import link_of
from ....pipeline.records import wording
from ....pipeline.records.interval import Interval
from ....pipeline.records.vocabulary import ScoredOn
from ....pipeline.scoring.too_few_rows import too_few_rows
from ..json_form import INLINE, called
from ..model_command import ModelCommand
from .links import LinkRow, link_row
from .listing import Basics, basics_of_interval
from .samples import Samples

_MOST_IMPORTANCES = 6


@dataclass(frozen=True, kw_only=True)
class _IntervalRow:
    """What every row of an interval has. The plots read its start and its end."""

    basics: Basics = field(metadata=INLINE)

    @property
    def start(self) -> int:
        return self.basics.start

    @property
    def end(self) -> int:
        return self.basics.end


@dataclass(frozen=True, kw_only=True)
class FaultRow(_IntervalRow):
    link: LinkRow = field(metadata=INLINE)
    metric: str
    change: str
    incident: str | None
    muted: str | None


def fault_row(interval: Interval, present: Present) -> FaultRow:
    return FaultRow(
        basics=basics_of_interval(interval, present),
        link=link_row(link_of(interval), interval.id),
        metric=wording.METRIC_NAMES[interval.metric],
        change=interval.change,
        incident=interval.incident_id,
        muted=interval.muted,
    )


class DetectorRow(NamedTuple):
    name: str
    score: float | None
    threshold: float | None
    flagged: bool


@dataclass(frozen=True, kw_only=True)
class Finding(_IntervalRow):
    incident: str | None
    link: str
    source: str | None = field(metadata=called("from"))  # This is the site, or else the host.
    destination: str | None = field(metadata=called("to"))
    metric: str
    change: str
    baseline: float | None
    detected: int
    referent: int | None  # The period that the scores compare with began then.
    subject: int | None
    detectors: list[DetectorRow]
    importances: list[tuple[str, float]]
    roc: list[tuple[float, float]]
    roc_area: float | None = field(metadata=called("auc"))
    beats_chance: bool = field(metadata=called("beatsChance"))
    evidence: list[str]
    series: Samples | None
    reading: str | None
    run: str | None  # This and the next are addresses in MLflow.
    model: str | None
    command: str  # This makes its model.


def finding_of(
    interval: Interval,
    present: Present,
    series: Samples | None,
    mlflow: Mlflow,
    experiment: str | None,
    command: ModelCommand,
) -> Finding:
    detectors = [DetectorRow(said.name, said.score, said.threshold, said.flagged) for said in interval.detectors]
    importances = [(entry.feature, entry.importance) for entry in interval.importances[:_MOST_IMPORTANCES]]
    roc = [(point.fpr, point.tpr) for point in interval.roc]
    evidence = [sign.replace("_", " ") for sign in interval.evidence]
    run_url = interval.run_id and mlflow.run_url(experiment, interval.run_id)
    model_url = interval.model and mlflow.model_url(experiment, interval.model)
    return Finding(
        basics=basics_of_interval(interval, present),
        incident=interval.incident_id,
        link=interval.link_name,
        source=interval.src_site or interval.src,
        destination=interval.dest_site or interval.dest,
        metric=wording.METRIC_NAMES[interval.metric],
        change=interval.change,
        baseline=interval.baseline if interval.onset_seen else None,
        detected=interval.detected_at,
        referent=interval.referent_start,
        subject=interval.subject_start,
        detectors=detectors,
        importances=importances,
        roc=roc,
        roc_area=interval.rank_auc,
        beats_chance=interval.beats_chance,
        evidence=evidence,
        series=series,
        reading=_reading(interval),
        run=run_url,
        model=model_url,
        command=command.of(interval.id),
    )


def _reading(interval: Interval) -> str | None:
    """Say what the interval's scores mean."""
    if interval.accuracy is None or interval.chance_threshold is None:
        return None
    whose = "the samples of its place's links" if interval.scored_on == ScoredOn.PLACE else "this link's samples"
    said = f"A classifier put {interval.accuracy:.1%} of {whose} on the right side of the onset; chance reaches"
    verdict = "So it sees the change." if interval.beats_chance else "So it has not shown the change by itself."
    verdict = too_few_rows(interval) or verdict
    return f"{said} {interval.chance_threshold:.1%}. {verdict} {_both_areas(interval)}".strip()


def _both_areas(interval: Interval) -> str:
    """Tell its two AUCs apart. One is of the classifier's answers, and the other of how sure it was of each."""
    if interval.auc is None:
        return ""
    of_answers = f"The AUC of its yes-or-no answers is {interval.auc:.2f}, where 0.5 is guessing."
    if interval.rank_auc is None:
        return of_answers
    return (
        f"{of_answers} The ROC curve also counts how sure it was of each sample; its area is {interval.rank_auc:.2f}."
    )
