"""`merge` is a join, and `sync` takes from the results index only what it is asked to."""

from contextlib import closing

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from meshsift.conf.settings import Mute
from meshsift.conf.times import HOUR
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.interval import Interval
from meshsift.pipeline.records.marks import Acceptance, Acknowledgement, Judgement
from meshsift.pipeline.records.missed import MissedFault
from meshsift.pipeline.records.mutes import Lifting, MuteRecord
from meshsift.pipeline.records.problems import Problem, ProblemKind
from meshsift.pipeline.records.vocabulary import ClosedReason, Ruling, Status
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.merging import Origin, Version, merge
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.store.sync import Take, sync
from meshsift.pipeline.store.tick_record import TickRecord

FIRST_VERSION = {"id": "one", "start": 0, "end": HOUR, "detected_at": HOUR, "updated_at": HOUR}
INCIDENT = Incident(**FIRST_VERSION)
INTERVAL = Interval(**FIRST_VERSION, src="a", dest="b", metric="delay", baseline=1.0, observed=2.0, unit="ms")
PROBLEM = Problem(**FIRST_VERSION, kind=ProblemKind.SLOW)
MUTE = MuteRecord(id="one", mute=Mute(site=["A"]), by="kim", at=HOUR)
MISSED = MissedFault(id="one", place="A", peer=None, metric=None, start=0, end=HOUR, by="kim", at=HOUR, note="")

# There are few values of each, so that ties are common.
TIMES = st.sampled_from([HOUR, 2 * HOUR, 3 * HOUR])
NAMES = st.sampled_from(["kim", "lee"])
SEVERITIES = st.sampled_from([10, 90])


def acknowledgement(at, by="kim"):
    return Acknowledgement(by=by, at=at, severity=10)


def judgement(at, by="kim"):
    return Judgement(by=by, at=at, verdict=Ruling.REAL)


def acceptance(at, by="kim"):
    return Acceptance(by=by, at=at, measured=1.0)


def versions_of(record, **fields):
    """Return a strategy for versions of the record, with those fields drawn from the given strategies."""
    return st.builds(lambda **changes: replace(record, **changes), **fields)


def maybe(strategy):
    return st.none() | strategy


# These versions are as unruly as can be: any spell or place at any time, and different marks in the same second.
ANY_VERSIONS = {
    "intervals": versions_of(
        INTERVAL,
        updated_at=TIMES,
        severity=SEVERITIES,
        subject_end=maybe(TIMES),
        run_id=maybe(NAMES),
        model=maybe(NAMES),
    ),
    "incidents": versions_of(
        INCIDENT,
        updated_at=TIMES,
        severity=SEVERITIES,
        recurrences=st.integers(0, 1),
        suspects=st.sampled_from([[], ["A"]]),
        acknowledged=maybe(st.builds(acknowledgement, TIMES, NAMES)),
        judged=maybe(st.builds(judgement, TIMES, NAMES)),
    ),
    "ticks": versions_of(TickRecord(tick=HOUR), seconds=st.sampled_from([1.0, 2.0]), run_id=maybe(NAMES)),
    "mutes": versions_of(MUTE, lifted=maybe(st.builds(Lifting, by=NAMES, at=TIMES))),
    "missed faults": versions_of(MISSED, by=NAMES, at=TIMES, note=NAMES),
    "problems": versions_of(
        PROBLEM,
        updated_at=TIMES,
        severity=SEVERITIES,
        marked_at=maybe(TIMES),
        accepted=maybe(st.builds(acceptance, TIMES, NAMES)),
    ),
}


def of_one_history(record):
    """Make a version agree with all others on which MLflow run and model it has, if it has them."""
    if isinstance(record, Interval):
        window_end = min(record.updated_at, 2 * HOUR)
        model = record.model and f"model of {window_end}"
        return replace(record, subject_end=window_end, model=model, run_id=record.run_id and "run")
    if isinstance(record, TickRecord):
        return replace(record, run_id=record.run_id and "run")
    return record


def draw_versions(drawn, records, count):
    return [Version(drawn.draw(records), drawn.draw(st.sampled_from(Origin))) for _ in range(count)]


@pytest.mark.parametrize("kind", ANY_VERSIONS)
@seed(1)
@settings(max_examples=200, deadline=None, database=None)
@given(drawn=st.data())
def test_merging_is_idempotent_and_commutative(kind, drawn):
    one, other = draw_versions(drawn, ANY_VERSIONS[kind], 2)
    merged = merge(one, other)
    assert merge(one, one) == one
    assert merge(other, one) == merged
    assert merge(merged, one) == merged
    assert merge(merged, other) == merged


@pytest.mark.parametrize("kind", ANY_VERSIONS)
@seed(1)
@settings(max_examples=200, deadline=None, database=None)
@given(drawn=st.data())
def test_merging_versions_of_one_history_is_associative(kind, drawn):
    """It is not for any three: a model that is not for the window of the middle one of three can skip it."""
    first, second, third = draw_versions(drawn, ANY_VERSIONS[kind].map(of_one_history), 3)
    assert merge(merge(first, second), third) == merge(first, merge(second, third))


def merged(ours, theirs, origin=Origin.SENT):
    return merge(Version(ours, origin), Version(theirs, Origin.INDEX)).record


def synced(folder, *records):
    """Return the incident or the problem that a new store has after taking in these versions of it."""
    with closing(Store(folder)) as store:
        sync(store, records)
        return store.incidents.get("one") or store.problems.get("one")


def test_the_newer_version_wins_and_gets_the_marks_of_both(tmp_path):
    older = replace(INCIDENT, acknowledged=acknowledgement(3 * HOUR), judged=judgement(HOUR))
    newer = replace(INCIDENT, updated_at=2 * HOUR, acknowledged=acknowledgement(HOUR), judged=judgement(2 * HOUR))
    expected = replace(
        newer,
        acknowledged=replace(older.acknowledged, earlier=[newer.acknowledged]),
        judged=replace(newer.judged, earlier=[older.judged]),
    )
    assert synced(tmp_path / "one", older, newer) == expected
    assert synced(tmp_path / "other", newer, older) == expected


def test_an_acknowledgement_lapses_when_the_incident_comes_back_but_a_judgement_stays(tmp_path):
    marked = replace(INCIDENT, acknowledged=acknowledgement(HOUR), judged=judgement(HOUR))
    back = replace(INCIDENT, updated_at=2 * HOUR, recurrences=1)
    assert synced(tmp_path, marked, back) == replace(back, judged=marked.judged)


def test_of_two_versions_of_one_tick_the_index_wins_unless_it_is_still_owed_ours():
    theirs = replace(INTERVAL, severity=90)
    assert merged(INTERVAL, theirs, Origin.SENT) == theirs
    assert merged(INTERVAL, theirs, Origin.LOCAL) == INTERVAL


def test_a_lifted_mute_stays_lifted():
    lifted = replace(MUTE, lifted=Lifting(by="lee", at=2 * HOUR))
    assert merged(MUTE, lifted, Origin.LOCAL) == lifted
    assert merged(lifted, MUTE) == lifted


def test_an_acceptance_that_was_taken_back_stays_so_after_a_later_audit(tmp_path):
    taken_back = replace(PROBLEM, marked_at=2 * HOUR)
    audited = replace(PROBLEM, updated_at=3 * HOUR, accepted=acceptance(HOUR), marked_at=HOUR)
    assert synced(tmp_path, taken_back, audited) == replace(audited, accepted=None, marked_at=2 * HOUR)


NEWER_AND_JUDGED = replace(INCIDENT, updated_at=2 * HOUR, severity=90, judged=judgement(2 * HOUR))
ONLY_IN_THE_INDEX = replace(INCIDENT, id="two")
CUT_OFF = replace(ONLY_IN_THE_INDEX, status=Status.CLOSED, closed_reason=ClosedReason.END_OF_REPLAY)


@pytest.mark.parametrize(
    ("take", "expected", "owed_ids"),
    [
        (Take.EVERYTHING, [NEWER_AND_JUDGED, ONLY_IN_THE_INDEX], []),
        (Take.MARKS, [replace(INCIDENT, judged=NEWER_AND_JUDGED.judged)], ["one"]),
        (Take.LOST, [replace(INCIDENT, judged=NEWER_AND_JUDGED.judged), CUT_OFF], ["one", "two"]),
    ],
)
def test_sync_takes_what_it_is_asked_to_and_owes_the_index_what_then_differs(tmp_path, take, expected, owed_ids):
    with closing(Store(tmp_path)) as store:
        store.commit(TickBatch(records=[INCIDENT]))
        store.incidents.unsent.mark_sent(next(store.incidents.unsent.pages()))

        sync(store, [NEWER_AND_JUDGED, ONLY_IN_THE_INDEX], take)

        assert store.incidents.overlapping() == expected
        assert [row.id for row in next(store.incidents.unsent.pages(), [])] == owed_ids
