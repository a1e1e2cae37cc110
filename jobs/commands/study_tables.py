"""Prints a study: its flagged windows and its cuts for people, or every window as JSON lines or CSV."""

from ...pipeline.records import wording
from ...pipeline.records.encoding import field_names
from ...pipeline.records.study import StudyWindow
from ...pipeline.studies.cuts import CutCount
from ...pipeline.studies.study import Study
from .arguments import OutputFormat
from .output import cell_or_dash, note, print_rows, print_table

_MOST_SERIES_NAMED = 2


def print_study(study: Study, form: OutputFormat) -> None:
    """Print the results on standard output, and the notes and a summary on standard error."""
    if form == OutputFormat.TABLE:
        _print_flagged(study)
        print()
        print_table(["AUC above", "Windows", "Share", "Of those, beat chance"], [_cut_row(cut) for cut in study.cuts])
    else:
        print_rows((window.to_json() for window in study.windows), field_names(StudyWindow), form)
    for sentence in study.notes:
        note(f"note: {sentence}")
    note(_summary(study))


def _print_flagged(study: Study) -> None:
    if not study.flagged:
        print("No window is flagged." if study.scored else "No window could be scored.")
        return
    headers = ["Subject", "Classifier", "AUC", "Accuracy", "Chance", "Most important", "DTA"]
    print_table(headers, [_window_row(window) for window in study.flagged], wrapped=["Most important", "DTA"])


def _window_row(window: StudyWindow) -> list[str]:
    leading = window.importances[:_MOST_SERIES_NAMED]
    return [
        wording.period(window.subject_start, window.subject_end),
        cell_or_dash(window.classifier),
        f"{window.auc:.2f}",
        f"{window.accuracy:.3f}",
        f"{window.chance_threshold:.3f}",
        "; ".join(f"{share.feature} ({share.importance:.0%})" for share in leading),
        cell_or_dash(window.dta_feature),
    ]


def _cut_row(count: CutCount) -> list[str]:
    share = "-" if count.share is None else f"{count.share:.1%}"
    return [f"{count.cut:g}", f"{count.flagged:,}", share, f"{count.beat_chance:,}"]


def _summary(study: Study) -> str:
    summary = f"{len(study.flagged):,} of {wording.counted(len(study.scored), 'scored window')} flagged"
    if study.question.cut is not None:
        summary += f" by an AUC above {study.question.cut:g}"
    summary += f", on {len(study.series):,} series"
    if study.engine:
        summary += f"; the network's engine is {study.engine.name}, on {study.engine.device}"
    return summary
