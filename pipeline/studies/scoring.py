"""Scores the tables of a study. All those with the same number of features are trained as one batch."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models import Windows
from ...models.classifiers.network import Network
from ...models.classifiers.split_sample import Classifier
from ...models.compiled import offsets_of
from ...models.series.dta import DTA
from ..evidence.opinions import Opinion
from ..evidence.scorecard import measured, ranked_importances, roc_points, score_of
from ..records.scores import DetectorScore
from ..records.study import StudyWindow
from .detectors import DTA_NAME, StudyDetectors
from .tables import Table

# A series with a long memory is shown only if its subject is unusual among its own hours. The chance threshold need not
# allow for all of that memory again: one row from before a change would then be enough to hide it.
_FEWEST_EFFECTIVE_ROWS = 4
_UNBEATABLE = "Its rows are too alike for any accuracy to beat chance."


def score_tables(tables: Sequence[Table], detectors: StudyDetectors) -> list[StudyWindow]:
    """Return each table's window with its scores, in no order. No window is flagged yet, and all have importances."""
    tables_by_width = defaultdict(list)
    for table in tables:
        tables_by_width[len(table.names)].append(table)
    windows = []
    for batch in tables_by_width.values():
        windows += _score_batch(batch, detectors)
    return windows


def _score_batch(tables: Sequence[Table], detectors: StudyDetectors) -> list[StudyWindow]:
    """Score tables of one width. A window's leading classifier is the first that flags it, or else the very first."""
    windows = []
    for table, opinions in zip(tables, _opinions_by_table(tables, detectors), strict=True):
        lead = next((opinion for opinion in opinions if opinion.flagged), opinions[0])
        importances = _importances(lead, detectors.classifiers[lead.detector], table)
        window = _with_scores(table.window, lead, opinions, importances)
        if detectors.dta:
            window = _with_dta(window, table, detectors.dta, importances)
        windows.append(window)
    return windows


def _opinions_by_table(tables: Sequence[Table], detectors: StudyDetectors) -> list[Sequence[Opinion]]:
    """Return each classifier's opinion of each table. The first leads most windows, so it works out importances."""
    batch = as_windows(tables)
    by_classifier = []
    for position, (name, classifier) in enumerate(detectors.classifiers.items()):
        asked = classifier if position == 0 else _without_importances(classifier)
        by_classifier.append(_opinions(name, asked, batch, tables))
    return list(zip(*by_classifier, strict=True))


def as_windows(tables: Sequence[Table]) -> Windows:
    """Put tables of one width end to end, as the batch that a classifier takes."""
    referent_rows = np.array([table.window.referent_rows for table in tables])
    subject_rows = np.array([table.window.subject_rows for table in tables])
    return Windows(
        offsets=offsets_of(np.array([len(table.row_starts) for table in tables])),
        referent_rows=referent_rows,
        subject_from=referent_rows,
        times=np.concatenate([table.row_starts for table in tables]),
        values=np.ascontiguousarray(np.concatenate([table.shown for table in tables], axis=1).T),
        seeds=np.array([table.seed for table in tables], np.uint64),
        min_change=np.zeros(len(tables)),
        most_memory=np.maximum(subject_rows / _FEWEST_EFFECTIVE_ROWS, 1),
    )


def _opinions(name: str, classifier: Classifier, batch: Windows, tables: Sequence[Table]) -> list[Opinion]:
    scores = classifier.score(batch)
    flags = scores.flagged.tolist()
    return [Opinion(name, scores, row, batch, table.names, flags[row], classifier) for row, table in enumerate(tables)]


def _without_importances(classifier: Classifier) -> Classifier:
    """Spare a network its importances, which cost more than its training. Few windows need them."""
    if isinstance(classifier, Network):
        return classifier.model_copy(update={"importances": False})
    return classifier


def _importances(lead: Opinion, classifier: Classifier, table: Table) -> dict[str, float]:
    """Return each series' share in the leading opinion. A classifier that was spared them is trained again."""
    was_spared = lead.model is not classifier
    if was_spared:
        (lead,) = _opinions(lead.detector, classifier, as_windows([table]), [table])
    return lead.importances()


def _with_scores(
    window: StudyWindow, lead: Opinion, opinions: Sequence[Opinion], importances: dict[str, float]
) -> StudyWindow:
    leading_score = score_of(lead)
    notes = [window.note] if window.note else []
    if leading_score.chance_threshold == 1:
        notes.append(_UNBEATABLE)
    return replace(
        window,
        classifier=lead.detector,
        auc=leading_score.hard_auc,
        rank_auc=leading_score.rank_auc,
        accuracy=leading_score.accuracy,
        chance_threshold=leading_score.chance_threshold,
        importances=[share for share in ranked_importances(importances) if share.importance > 0],
        roc=roc_points(lead),
        detectors=[score_of(opinion) for opinion in opinions],
        note=" ".join(notes) or None,
    )


def _with_dta(window: StudyWindow, table: Table, dta: DTA, importances: dict[str, float]) -> StudyWindow:
    """Add the DTA's highest score for any series. Its chance of a false alarm is shared among them all.

    Its score has a ceiling, which several series may reach. The one that mattered most to the classifier is then named.
    """
    dta = dta.model_copy(update={"alpha": dta.alpha / len(table.names)})
    score_by_name = _dta_scores(table, dta)
    highest = max(score_by_name.values(), default=None)
    is_flagged = highest is not None and highest > dta.cut
    feature = None
    if is_flagged:
        tied = [name for name, score in score_by_name.items() if score == highest]
        feature = max(tied, key=lambda name: importances[name])
    dta_score = DetectorScore(DTA_NAME, highest, measured(dta.cut), flagged=is_flagged)
    return replace(window, detectors=[*window.detectors, dta_score], dta_feature=feature)


def _dta_scores(table: Table, dta: DTA) -> dict[str, float]:
    """Score each series alone, and return the scores by name. Those that were shuffled are left out."""
    unshuffled = np.flatnonzero(~table.is_shuffled)
    count = len(unshuffled)
    referent_rows = np.full(count, table.window.referent_rows)
    one_for_each_series = Windows(
        offsets=np.arange(count + 1) * len(table.row_starts),
        referent_rows=referent_rows,
        subject_from=referent_rows,
        times=np.tile(table.row_starts, count),
        values=table.measured[unshuffled].reshape(-1, 1),
        seeds=np.zeros(count, np.uint64),
        min_change=np.zeros(count),
    )
    score_by_name = {}
    for number, score in zip(unshuffled, dta.score(one_for_each_series).score, strict=True):
        if (rounded_score := measured(score)) is not None:
            score_by_name[table.names[number]] = rounded_score
    return score_by_name
