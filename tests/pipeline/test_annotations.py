"""Whose answer counts where several people have judged an incident, and when meshsift's answer is right."""

import pytest

from meshsift.pipeline.evaluation.annotations import JudgeQuestion, score_questions
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.marks import Judgement
from meshsift.pipeline.records.parts import HopOwner, Place, ScoredPlace
from meshsift.pipeline.records.vocabulary import Cause, PlaceKind, Ruling

SITE_BY_HOST = {"a1": "A", "a2": "A", "b1": "B"}
LONE = Incident(id="one", start=1, end=2, detected_at=2, updated_at=2)
AT_HOST = replace(LONE, cause=Cause.LOSS, suspects=["a1", "B"], place=ScoredPlace(Place(PlaceKind.HOST, "a1")))
AT_HOP = replace(
    LONE,
    place=ScoredPlace(Place(PlaceKind.HOP, "192.0.2.1")),
    suspect_hops=["192.0.2.1", "192.0.2.2"],
    hop_owners=[HopOwner("192.0.2.1", "A", "A-LHCONE", 64500), HopOwner("192.0.2.2", "B", "B-LHCONE", 64501)],
)


def said(by, verdict=Ruling.REAL, **more):
    return Judgement(by=by, at=0, verdict=verdict, **more)


def judged(incident, *judgements):
    return replace(incident, judged=replace(judgements[-1], earlier=list(judgements[:-1])))


def score(question, *incidents):
    return next(found for found in score_questions(incidents, SITE_BY_HOST) if found.question == question)


def test_someone_who_changes_their_mind_counts_once_and_agrees_with_nobody():
    causes = score(JudgeQuestion.CAUSE, judged(AT_HOST, said("kim", cause=Cause.OUTAGE), said("kim", cause=Cause.LOSS)))
    assert (causes.people, causes.right, causes.wrong) == (1, 1, 0)
    assert (causes.pairs, causes.pairwise_agreement, causes.alpha) == (0, None, None)


def test_the_majority_gives_the_truth_and_a_tie_is_left_out():
    tie = [said("kim", cause=Cause.LOSS), said("lee", cause=Cause.OTHER)]
    causes = score(
        JudgeQuestion.CAUSE,
        judged(AT_HOST, *tie, said("max")),
        judged(AT_HOST, *tie, said("max", cause=Cause.LOSS)),
        judged(AT_HOST, *tie, said("max", cause=Cause.OTHER)),
        judged(LONE, said("kim", cause=Cause.LOSS)),
        judged(LONE, said("kim")),
    )
    assert (causes.disputed, causes.right, causes.wrong, causes.unanswered) == (1, 1, 1, 1)
    assert causes.share_right == 0.333
    assert (causes.incidents, causes.shared_incidents, causes.shared_answers, causes.pairs) == (4, 3, 8, 7)
    assert causes.pairwise_agreement == round(2 / 7, 3)


def test_a_cause_counts_for_nothing_where_most_say_that_there_was_no_fault():
    deniers = [said(name, Ruling.FALSE_ALARM) for name in ("lee", "max")]
    incident = judged(AT_HOST, said("kim", cause=Cause.LOSS), *deniers)
    assert score(JudgeQuestion.VERDICT, incident).wrong == 1
    assert score(JudgeQuestion.CAUSE, incident).share_right is None


def test_two_hosts_of_a_site_are_one_place():
    incident = judged(AT_HOST, said("kim", place="a2"), said("lee", place="A"))
    assert score(JudgeQuestion.PLACE, incident).pairwise_agreement == 1


@pytest.mark.parametrize(
    ("incident", "right_places", "wrong_places"),
    [
        (AT_HOST, ["a1", "a2", "A"], ["B", "link"]),
        (AT_HOP, ["192.0.2.1", "A", "AS64500"], ["192.0.2.2", "B", "AS64501"]),
        (LONE, ["link"], ["A", "archive"]),
    ],
)
def test_only_the_first_suspect_is_the_right_place(incident, right_places, wrong_places):
    for place in right_places:
        assert score(JudgeQuestion.PLACE, judged(incident, said("kim", place=place))).right == 1, place
    for place in wrong_places:
        assert score(JudgeQuestion.PLACE, judged(incident, said("kim", place=place))).wrong == 1, place
