"""`meshsift evaluate --judged` scores meshsift against what people said, and says how far they agree."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from ...conf import InputError, Settings
from ...pipeline.evaluation import judged
from ...pipeline.evaluation.annotations import QuestionScore, score_questions
from ...pipeline.measurements.mesh import site_by_host
from ...pipeline.records.incident import Incident
from ...pipeline.records.mark_fields import marked_incident
from ...pipeline.records.mark_record import MarkRecord
from ...pipeline.records.missed import MissedFault
from ...pipeline.records.shown_marks import every_mark
from ...pipeline.records.wording import counted
from ...pipeline.sinks.index.index import ResultsIndex
from ..desk.desk import Desk, open_desk
from .arguments import OutputFormat
from .files import read_mesh_if_given
from .output import note
from .uniform_rows import print_in_format

_HOW_IT_IS_COUNTED = (
    "Each person's latest judgement counts. The true answer is that of more than half of those who gave one."
)


class Judgements(NamedTuple):
    """All that people have said: the incidents that they judged, and the faults that they entered as missed."""

    incidents: list[Incident]
    missed_faults: list[MissedFault]


def run_judged(settings: Settings, files: Sequence[Path], form: OutputFormat) -> None:
    """Replay what was judged at several sensitivities, print the score of each, and recommend one.

    The agreement follows in words. Beside rows for a program, it goes to standard error.
    """
    with open_desk(settings, read_mesh_if_given(files, settings)) as desk:
        judgements = _judgements(desk)
        cases = _cases(judgements, desk)
        if not cases and not judgements.incidents:
            raise InputError("no fault of delay, loss or throughput has been judged; use `meshsift judge`")
        question_scores = _question_scores(judgements.incidents, desk)
        flags = judged.flagged(cases, desk.measurements.source(0), settings)
    print_in_format([score._asdict() for score in judged.outcomes(cases, flags)], form)
    note(judged.advice(cases, flags, settings.sensitivity))
    say = print if form == OutputFormat.TABLE else note
    for line in _in_words(question_scores):
        say(line)


def run_agreement(settings: Settings, files: Sequence[Path], form: OutputFormat) -> None:
    """Print how far people agree on the verdict, the cause and the place, and how often meshsift was right."""
    with open_desk(settings, read_mesh_if_given(files, settings)) as desk:
        incidents = _judgements(desk).incidents
        if not incidents:
            raise InputError("no incident has been judged; use `meshsift judge`")
        question_scores = _question_scores(incidents, desk)
    if form == OutputFormat.TABLE:
        print("\n".join(_in_words(question_scores)))
    else:
        print_in_format([asdict(score) for score in question_scores], form)


def _judgements(desk: Desk) -> Judgements:
    """Read the results index and the store. The store's version of a record counts, with the marks of both."""
    incidents: list[Incident] = []
    missed_faults: list[MissedFault] = []
    stored_marks: list[MarkRecord] = []
    if desk.settings.results.url:
        index = ResultsIndex(desk.settings.results)
        incidents += index.judged_incidents()
        missed_faults += index.missed_faults()
        stored_marks += index.marks()
    if desk.store:
        incidents += desk.store.incidents.overlapping()
        missed_faults += desk.store.missed.all()
        stored_marks += desk.store.marks.all()

    marks_by_subject = defaultdict(list)
    for mark in every_mark(stored_marks, incidents):
        marks_by_subject[mark.subject].append(mark)
    marked = {incident.id: marked_incident(incident, marks_by_subject[incident.id]) for incident in incidents}
    return Judgements(
        incidents=[incident for incident in marked.values() if incident.judged],
        missed_faults=list({fault.id: fault for fault in missed_faults}.values()),
    )


def _cases(judgements: Judgements, desk: Desk) -> list[judged.Case]:
    """Return a case for each judged incident that can be replayed, and for each missed fault."""
    cases = []
    for incident in judgements.incidents:
        if incident.metrics and incident.links:
            cases.append(judged.case_of(incident, desk.settings))
    for fault in judgements.missed_faults:
        cases.append(judged.case_of_missed(fault.to_json(), desk.links.at(fault.end), desk.settings))
    return cases


def _question_scores(incidents: Sequence[Incident], desk: Desk) -> list[QuestionScore]:
    """Score the answers. Where no tick has run in this folder, the measurements say which site a host is at."""
    links = desk.links.all
    if incidents and not links:
        links = desk.links.at(max(incident.end for incident in incidents))
    return score_questions(incidents, site_by_host(links))


def _in_words(question_scores: Sequence[QuestionScore]) -> list[str]:
    lines = []
    for score in question_scores:
        name = score.question.capitalize()
        if not score.incidents:
            lines.append(f"{name}: nobody has given one.")
            continue
        people = "1 person" if score.people == 1 else f"{score.people:,} people"
        lines.append(f"{name}: given for {counted(score.incidents, 'incident')}, by {people}.")
        lines.append(f"  {_agreement_in_words(score)}")
        lines.append(f"  {_outcomes_in_words(score)}")
    return [*lines, _HOW_IT_IS_COUNTED]


def _agreement_in_words(score: QuestionScore) -> str:
    if score.pairwise_agreement is None:
        return "Agreement is unknown: no incident has the answers of two people."
    shared = counted(score.shared_incidents, "incident")
    plain = f"People agree in {score.pairwise_agreement:.0%} of {counted(score.pairs, 'pair')} of answers, on {shared}"
    if score.alpha is None:
        return f"{plain}; Krippendorff's alpha is undefined, since all answers are the same."
    return f"{plain}; Krippendorff's alpha is {score.alpha:.2f} (n = {score.shared_answers:,} answers)."


def _outcomes_in_words(score: QuestionScore) -> str:
    if score.share_right is None:
        return "meshsift is not scored: every incident is disputed."
    settled = score.incidents - score.disputed
    text = f"meshsift was right in {score.right:,} of {settled:,} ({score.share_right:.0%})"
    if score.unanswered:
        text += f", and named none in {score.unanswered:,}"
    if score.disputed:
        text += f"; {counted(score.disputed, 'disputed incident')} left out"
    return f"{text}."
