"""A standing problem is given as it was at a time, whatever audits and marks came later."""

from contextlib import closing

import pytest

from meshsift.conf.times import DAY
from meshsift.pipeline.facts.problems import problems_at, stored_listing
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.mark_record import MarkKind, MarkRecord
from meshsift.pipeline.records.problems import Problem, ProblemKind
from meshsift.pipeline.records.state import State
from meshsift.pipeline.records.vocabulary import ClosedReason, Status
from meshsift.pipeline.store.store import Store


def found_on(day, rate, first_day=10):
    return Problem(
        id="slow",
        kind=ProblemKind.SLOW,
        start=DAY,
        detected_at=first_day * DAY,
        end=day * DAY,
        updated_at=day * DAY,
        measured=rate,
        summary=f"{rate} bit/s",
    )


# It is found, gets worse, ends, and comes back.
VERSIONS = {
    10: found_on(10, rate=300.0),
    11: found_on(11, rate=100.0),
    12: replace(found_on(12, rate=100.0), status=Status.CLOSED, closed_reason=ClosedReason.RECOVERED),
    30: found_on(30, rate=50.0, first_day=30),
}


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        for day, version in VERSIONS.items():
            store.problems.put([version])
            store.problems.note_audit(day * DAY, [f"note of day {day}"])
        yield store


def listing_on(store, day):
    return stored_listing(store, round(day * DAY), is_past=True)


def test_each_time_has_the_version_of_its_last_audit(store):
    assert problems_at(store, 10 * DAY - 1) == {}
    for day, version in VERSIONS.items():
        assert problems_at(store, day * DAY) == {"slow": version}
        assert problems_at(store, (day + 1) * DAY - 1) == {"slow": version}


def test_a_listing_has_the_audit_and_the_endings_of_its_time(store):
    assert listing_on(store, 9).audited_at is None
    assert listing_on(store, 11.5).open == [VERSIONS[11]]
    assert listing_on(store, 11.5).notes == ["note of day 11"]
    assert listing_on(store, 13).open == []
    assert listing_on(store, 13).ended == [VERSIONS[12]]
    assert listing_on(store, 25).ended == []
    assert listing_on(store, 25).audited_at == 12 * DAY


def test_a_later_acceptance_does_not_hide_it(store):
    store.marks.add([MarkRecord(kind=MarkKind.ACCEPTED, subject="slow", by="ann", at=11 * DAY + 1)])
    store.problems.show_marks("slow")
    assert listing_on(store, 11).accepted == []
    assert [problem.accepted.by for problem in listing_on(store, 11.5).accepted] == ["ann"]


def test_retention_keeps_what_its_cut_off_needs(store):
    store.forget_before(11 * DAY + 1, keep_unsent=False)
    assert listing_on(store, 11.5).open == [VERSIONS[11]]
    assert listing_on(store, 11.5).audited_at == 11 * DAY
    assert VERSIONS[10] not in listing_on(store, 10).open


def test_a_rewind_forgets_later_versions_and_audits(store):
    store.rewind(State(watermark=10 * DAY))
    assert listing_on(store, 13).open == [VERSIONS[10]]
    assert listing_on(store, 13).audited_at == 10 * DAY
