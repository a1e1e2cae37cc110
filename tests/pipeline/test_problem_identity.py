"""A standing problem is known by its links, and has recovered only when they measure well."""

import pandas as pd
import pytest

from meshsift.pipeline.records import headlines
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.marks import Acceptance
from meshsift.pipeline.records.problems import ProblemKind
from meshsift.pipeline.records.wording import quantity
from meshsift.pipeline.standing.lingering import with_present_figures
from meshsift.pipeline.standing.tracking import changes
from tests.support.standing import audited, chosen, gist, rates, scaled, survey

WELL = rates("abcdefg", days=44)
SLOW = scaled(WELL, 0.1, src="a")
ONE_SITE = {"src_site": {"B": "A"}, "dest_site": {"B": "A"}}


def accepted(problem):
    return replace(problem, accepted=Acceptance(by="kim", at=0, measured=problem.measured))


def followed(first, frame, days):
    """Return the changes of each audit that follows the one which listed `first`."""
    known = {first.id: first}
    audits = []
    for day in days:
        audits.append(changes(survey(frame, until=day), known))
        known |= {change.problem.id: change.problem for change in audits[-1]}
    return audits


def renamed(frame, day, **names):
    later = chosen(frame, since=day)
    frame = frame.copy()
    frame[later] = frame[later].replace(names)
    return frame


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(renamed(SLOW, 22, a="a2"), id="the host is renamed"),
        pytest.param(renamed(SLOW, 22, c="c2"), id="a far end is renamed"),
        pytest.param(scaled(SLOW, 0.1, src="b", since=22).replace(ONE_SITE), id="its neighbour turns slow"),
        pytest.param(SLOW[~chosen(SLOW, since=21, until=29)], id="the archive has a gap"),
    ],
)
def test_an_accepted_problem_goes_on(frame):
    first = accepted(*audited(frame, until=20))
    for audit in followed(first, frame, (23, 26, 30, 34, 44)):
        # A gap is a problem of the mesh, and the neighbour's fall is news of its own.
        (change,) = [change for change in audit if change.problem.place != "mesh" and change.problem.kind != "fallen"]
        assert change.event is None
        assert change.problem.is_open
        assert change.problem.id == first.id
        assert change.problem.detected_at == first.detected_at
        assert change.problem.accepted == first.accepted


def test_a_renamed_site_keeps_its_problem():
    frame = scaled(SLOW, 0.1, src="b").replace(ONE_SITE)
    first = accepted(*audited(frame))
    (change,) = changes(survey(frame.replace({"A": "NEW"})), {first.id: first})
    assert (change.event, change.problem.id, change.problem.suspects[0]) == (None, first.id, "NEW")


def test_a_slow_host_that_falls_further_is_the_same_problem_and_worse():
    frame = scaled(SLOW, 0.4, src="a", since=24)
    first = accepted(*audited(frame, until=20))
    ((change,),) = followed(first, frame, [36])
    assert (change.event, change.problem.id, change.problem.kind) == ("worse", first.id, "fallen")


def test_a_problem_does_not_recover_because_the_others_have_got_as_bad():
    (first,) = audited(SLOW)
    (change,) = changes(survey(scaled(WELL, 0.1)), {first.id: first})
    assert (change.event, change.problem.status) == (None, "open")


def test_a_problem_whose_links_stop_ends_for_lack_of_data_after_a_fortnight():
    frame = SLOW[~chosen(SLOW, host="a", since=21)]
    (first,) = audited(frame, until=20)
    audits = followed(first, frame, (30, 36))
    reasons = [change.problem.closed_reason for audit in audits for change in audit if change.problem.id == first.id]
    assert reasons == [None, "no_data"]


def test_an_accepted_pair_does_not_hide_its_host_turning_slow():
    pair = accepted(*audited(scaled(WELL, 0.05, src="a", dest="b")))
    host, merged = changes(survey(scaled(WELL, 0.05, src="a")), {pair.id: pair})
    assert (host.event, host.problem.accepted) == ("new", None)
    assert (merged.event, merged.problem.closed_reason) == (None, "merged")


def test_the_acceptance_of_one_side_does_not_pass_to_the_other():
    first = accepted(*audited(SLOW))
    new, ended = changes(survey(scaled(WELL, 0.1, dest="a")), {first.id: first})
    assert (new.event, gist([new.problem])) == ("new", [("slow", "a", "to", None)])
    assert (ended.problem.id, ended.problem.closed_reason) == (first.id, "recovered")
    assert new.problem.id != first.id


@pytest.mark.parametrize("kind", [ProblemKind.BUSY_HOURS, ProblemKind.ROUTE])
def test_a_pattern_is_followed_among_its_own_kind(kind):
    (slow,) = audited(SLOW)
    pattern = accepted(replace(slow, id="first", kind=kind))
    known = {pattern.id: pattern}
    shifted = replace(slow, id="shifted", kind=kind, links=slow.links[1:])

    def outcome(frame, patterns):
        (change,) = [change for change in changes(survey(frame), known, patterns) if change.problem.kind == kind]
        assert change.problem.id == "first"
        return change.event, change.problem.closed_reason

    assert outcome(SLOW, [shifted]) == (None, None)
    assert outcome(WELL, None) == (None, None)
    assert outcome(WELL, [replace(shifted, measured=slow.measured / 2)]) == ("worse", None)
    assert outcome(SLOW, []) == (None, "recovered")
    assert outcome(WELL[~chosen(WELL, host="a", since=30)], []) == (None, "no_data")


def test_a_week_that_comes_late_does_not_end_an_accepted_problem():
    first = accepted(*audited(SLOW, until=20))
    known = {first.id: first}
    without_the_week = SLOW[~chosen(SLOW, host="a", since=21)]
    for frame in (without_the_week, SLOW):
        known |= {change.problem.id: change.problem for change in changes(survey(frame, until=29), known)}
        assert known[first.id].is_open
    assert [problem.id for problem in known.values() if problem.is_open] == [first.id]
    assert known[first.id].accepted == first.accepted


def present_median(frame, **which):
    last_week = frame[chosen(frame, since=37, **which)]
    return last_week["throughput"].median()


@pytest.mark.parametrize("slow_links", [{"src": "a"}, {"dest": "a"}, {"host": "a"}, {"src": "a", "dest": "b"}])
def test_a_problem_that_no_longer_stands_out_has_its_present_level(slow_links):
    (first,) = audited(scaled(WELL, 0.02, **slow_links))
    all_alike = scaled(WELL, 0.1)
    (change,) = changes(survey(all_alike), {first.id: first})
    problem = change.problem
    assert (change.event, problem.id, problem.status) == (None, first.id, "open")
    assert problem.measured == pytest.approx(present_median(all_alike, **slow_links), rel=0.05)
    assert problem.summary.startswith(f"Throughput is {quantity(problem.measured, 'throughput')} ")
    assert problem.expected == first.expected
    assert problem.severity <= first.severity


def test_each_side_of_a_problem_that_no_longer_stands_out_has_its_own_level():
    (first,) = audited(scaled(WELL, 0.02, host="a"))
    sends_less = scaled(scaled(WELL, 0.2), 0.48, src="a", since=37)
    problem = with_present_figures(first, survey(sends_less))
    assert problem.measured == pytest.approx(present_median(sends_less, src="a"), rel=0.05)
    assert "on 6 links from a and " in problem.summary
    assert "on 6 links to a," in problem.summary


def test_an_accepted_problem_that_gets_worse_along_with_its_peers_is_listed_again():
    first = accepted(*audited(SLOW))
    (change,) = changes(survey(scaled(WELL, 0.03)), {first.id: first})
    assert (change.event, change.problem.accepted) == ("worse", None)


def test_a_problem_without_recent_tests_says_that_its_figures_are_old():
    frame = SLOW[~chosen(SLOW, since=20, src="a")]
    (first,) = audited(frame, until=20)
    for audit in followed(first, frame, (28, 29)):
        (problem,) = [change.problem for change in audit if change.problem.id == first.id]
        assert problem.measured == first.measured
        assert problem.summary == (
            f"Low throughput from a, listed since 2026-03-22: {headlines.level_of(first)}, when it was last measured."
        )


def test_a_problem_merges_into_one_that_only_the_lower_bar_keeps():
    both_versions = pd.concat([rates(ip_version=4), rates(ip_version=6, seed=1)], ignore_index=True)
    (of_both,) = audited(scaled(both_versions, 0.02, src="a", dest="b"))
    (of_ipv4,) = audited(scaled(both_versions, 0.02, src="a", dest="b", ip_version=4))
    known = {of_both.id: of_both, "ipv4": replace(of_ipv4, id="ipv4")}
    between_the_bars = scaled(both_versions, 0.14, src="a", dest="b")
    endings = {change.problem.id: change.problem.closed_reason for change in changes(survey(between_the_bars), known)}
    assert endings == {of_both.id: None, "ipv4": "merged"}
