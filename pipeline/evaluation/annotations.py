"""How far the people who judged incidents agree, and how often meshsift's answer was theirs.

Each person's latest judgement of an incident counts, as a whole. The true answer to a question is the one that more
than half of those who answered it gave. Without such an answer the incident is disputed, and does not count for or
against meshsift.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...models.agreement import krippendorff_alpha, pairs_among, pairwise_agreement
from ..records.incident import Incident
from ..records.marks import Judgement
from ..records.series import folded
from ..records.vocabulary import Cause, PlaceKind, Ruling, Word
from ..shares import is_majority

_DIGITS = 3


class JudgeQuestion(Word):
    """What a judgement may say of an incident."""

    VERDICT = "verdict"
    CAUSE = "cause"
    PLACE = "place"


class Grade(Word):
    """How meshsift's answer for one incident compares with the people's."""

    RIGHT = "right"
    WRONG = "wrong"
    UNANSWERED = "unanswered"  # It said that the cause is unknown, or named no place.
    DISPUTED = "disputed"


@dataclass(frozen=True, kw_only=True)
class QuestionScore:
    """The figures for one question. A share is None where there is nothing to take it of."""

    question: JudgeQuestion
    people: int  # So many people have answered it.
    incidents: int  # They have answered it for so many incidents.
    shared_incidents: int  # Two or more people have answered it for so many. Agreement is measured on these.
    shared_answers: int  # This is the n of alpha.
    pairs: int  # This is the n of the pairwise agreement.
    pairwise_agreement: float | None
    alpha: float | None
    right: int
    wrong: int
    unanswered: int
    disputed: int
    share_right: float | None  # This is a share of the right, the wrong and the unanswered.


class _Answers(NamedTuple):
    """What was said of one incident, to one question."""

    by_person: dict[str, str]
    of_meshsift: set[str]  # Any of these is right. They are several where one place has several names.
    is_false_alarm: bool  # Most people called it so.


def score_questions(incidents: Sequence[Incident], site_by_host: Mapping[str, str]) -> list[QuestionScore]:
    """Return the figures for the verdict, the cause and the place. A host counts as its site."""
    scores = []
    for question in JudgeQuestion:
        answers = [_answers(question, incident, site_by_host) for incident in incidents]
        scores.append(_score(question, [given for given in answers if given.by_person]))
    return scores


def _settled_verdict(incident: Incident) -> Ruling | None:
    """Return the verdict of more than half of those who judged the incident, if there is one."""
    verdicts = [judgement.verdict for judgement in _latest_of_each_person(incident)]
    return Ruling.read_optional(_majority_answer(verdicts))


def _latest_of_each_person(incident: Incident) -> list[Judgement]:
    if not incident.judged:
        return []
    oldest_first = [*incident.judged.earlier, incident.judged]
    return list({judgement.by: judgement for judgement in oldest_first}.values())


def _majority_answer(answers: Sequence[str]) -> str | None:
    for answer, count in Counter(answers).items():
        if is_majority(count, of=len(answers)):
            return answer
    return None


def _answers(question: JudgeQuestion, incident: Incident, site_by_host: Mapping[str, str]) -> _Answers:
    by_person = {}
    for judgement in _latest_of_each_person(incident):
        if answer := _persons_answer(question, judgement, site_by_host):
            by_person[judgement.by] = answer
    return _Answers(
        by_person=by_person,
        of_meshsift=_meshsifts_answer(question, incident, site_by_host),
        is_false_alarm=_settled_verdict(incident) == Ruling.FALSE_ALARM,
    )


def _persons_answer(question: JudgeQuestion, judgement: Judgement, site_by_host: Mapping[str, str]) -> str | None:
    if question == JudgeQuestion.VERDICT:
        return judgement.verdict
    if question == JudgeQuestion.CAUSE:
        return judgement.cause
    return _site_or_itself(judgement.place, site_by_host) if judgement.place else None


def _meshsifts_answer(question: JudgeQuestion, incident: Incident, site_by_host: Mapping[str, str]) -> set[str]:
    if question == JudgeQuestion.VERDICT:
        return {Ruling.REAL}
    if question == JudgeQuestion.CAUSE:
        return set() if incident.cause == Cause.UNKNOWN else {incident.cause}
    return {_site_or_itself(name, site_by_host) for name in _names_of_blamed_place(incident)}


def _names_of_blamed_place(incident: Incident) -> list[str]:
    """Return the names of the incident's place and of its first suspect. A hop is also named by its site and AS."""
    place = incident.where
    if place.kind in (PlaceKind.LINK, PlaceKind.ARCHIVE):  # People name these by their kind alone.
        return [place.kind]
    names = incident.blamed[:1]
    if place.name:
        names.append(place.name)
    for owner in incident.hop_owners:
        if owner.hop not in names:
            continue
        if owner.site:
            names.append(owner.site)
        if owner.asn:
            names.append(f"AS{owner.asn}")
    return names


def _site_or_itself(name: str, site_by_host: Mapping[str, str]) -> str:
    return site_by_host.get(folded(name), name)


def _grade(question: JudgeQuestion, answers: _Answers) -> Grade:
    true_answer = _majority_answer(list(answers.by_person.values()))
    # Someone who gives a cause or a place holds the incident to be real, which most people may deny.
    is_outvoted = answers.is_false_alarm and question != JudgeQuestion.VERDICT
    if true_answer is None or is_outvoted:
        return Grade.DISPUTED
    if not answers.of_meshsift:
        return Grade.UNANSWERED
    return Grade.RIGHT if true_answer in answers.of_meshsift else Grade.WRONG


def _score(question: JudgeQuestion, answered: Sequence[_Answers]) -> QuestionScore:
    shared = [list(answers.by_person.values()) for answers in answered if len(answers.by_person) > 1]
    grades = Counter(_grade(question, answers) for answers in answered)
    settled = len(answered) - grades[Grade.DISPUTED]
    people = {person for answers in answered for person in answers.by_person}
    share_right = grades[Grade.RIGHT] / settled if settled else None
    return QuestionScore(
        question=question,
        people=len(people),
        incidents=len(answered),
        shared_incidents=len(shared),
        shared_answers=sum(len(answers) for answers in shared),
        pairs=sum(pairs_among(len(answers)) for answers in shared),
        pairwise_agreement=_rounded(pairwise_agreement(shared)),
        alpha=_rounded(krippendorff_alpha(shared)),
        right=grades[Grade.RIGHT],
        wrong=grades[Grade.WRONG],
        unanswered=grades[Grade.UNANSWERED],
        disputed=grades[Grade.DISPUTED],
        share_right=_rounded(share_right),
    )


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else round(figure, _DIGITS)
