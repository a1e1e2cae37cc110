"""The measures of agreement give the figures of published examples."""

import pytest

from meshsift.models.agreement import krippendorff_alpha, pairwise_agreement

# Each line is one person's answers, and a dot is a unit that they left out. The first example is that of Krippendorff's
# "Computing Krippendorff's Alpha-Reliability" (2011), and the second that of Wikipedia's article.
FOUR_OBSERVERS = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
THREE_CODERS = [".....34121133.3", "1.213343.......", "..21344.21133.4"]


def units_of(people):
    return [[answer for answer in answers if answer != "."] for answers in zip(*people, strict=True)]


@pytest.mark.parametrize(("people", "published"), [(FOUR_OBSERVERS, 0.743), (THREE_CODERS, 0.691)])
def test_alpha_is_the_published_one(people, published):
    assert krippendorff_alpha(units_of(people)) == pytest.approx(published, abs=0.0005)


def test_pairwise_agreement_counts_every_pair_of_people_on_a_unit():
    assert pairwise_agreement([["a", "a", "b"], ["c", "c"], ["d"]]) == 2 / 4


def test_people_who_nearly_always_say_the_same_agree_no_more_than_by_chance():
    units = [["real", "real"]] * 18 + [["real", "false"]] * 2
    assert pairwise_agreement(units) == 0.9
    assert krippendorff_alpha(units) < 0


@pytest.mark.parametrize("units", [[], [["a"], ["b"], []]])
def test_without_a_shared_unit_there_is_no_figure(units):
    assert pairwise_agreement(units) is None
    assert krippendorff_alpha(units) is None


def test_alpha_is_undefined_where_every_shared_answer_is_the_same():
    assert krippendorff_alpha([["a", "a"], ["a", "a"], ["b"]]) is None
