"""Each week's review goes once, whatever happens to the state."""

import shutil
import sqlite3
import threading
from collections import Counter
from contextlib import closing

import pytest

from meshsift.conf import ServiceError
from meshsift.conf.times import DAY
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.sinks.notify import weekly
from meshsift.pipeline.sinks.notify.delivery import Courier
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.outbox import Delivery
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.store.tick_record import TickRecord
from tests.support import data

WEEK = 24 * 7
FIRST_WEEK = {data.at(WEEK): 2}  # Each of two sites gets a review.
TWO_WEEKS = FIRST_WEEK | {data.at(2 * WEEK): 2}


@pytest.fixture
def reviewed(site, receiver):
    site.load(data.mesh("ab", hours=3 * WEEK + 12, step=60))
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}", "notify.ops.events=review"]
    site.overrides += ["schedule.max_catch_up=1h", "levels.first_fill=21d"]
    return site


def heard(receiver):
    """Count the reviews by the end of their week."""
    return Counter(message["tick"] for message in receiver.documents())


def copy_results(source, target):
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def test_it_is_not_sent_again_after_a_lost_state_or_a_rewind(reviewed, receiver):
    reviewed.tick(WEEK - 1)
    reviewed.tick(WEEK + 9)
    assert heard(receiver) == FIRST_WEEK
    shutil.rmtree(reviewed.folder)
    reviewed.tick(WEEK + 10)
    assert heard(receiver) == FIRST_WEEK

    reviewed.tick(2 * WEEK + 9)
    assert heard(receiver) == TWO_WEEKS
    rewind(reviewed.settings(), data.hour(2 * WEEK + 6))
    for hour in (7, 9):
        reviewed.tick(2 * WEEK + hour)
    assert heard(receiver) == TWO_WEEKS


def test_without_an_index_it_is_not_sent_again_from_a_restored_queue(reviewed, receiver, tmp_path):
    reviewed.overrides.append("results.url=null")
    results = reviewed.folder / "results.db"
    reviewed.tick(WEEK - 1)
    copy_results(results, tmp_path / "before.db")
    receiver.status = 503
    reviewed.tick(WEEK + 9)
    copy_results(results, tmp_path / "queued.db")
    receiver.status = 200
    receiver.requests.clear()
    reviewed.tick(WEEK + 10)

    for backup in ("before.db", "queued.db"):
        copy_results(tmp_path / backup, results)
        reviewed.tick(WEEK + 11)
        assert heard(receiver) == FIRST_WEEK


def test_an_outage_over_two_mondays_is_made_up_for_though_the_state_is_lost(reviewed, receiver):
    reviewed.tick(WEEK - 1)
    reviewed.tick(WEEK + 9)
    shutil.rmtree(reviewed.folder)
    reviewed.tick(3 * WEEK + 9)
    assert heard(receiver) == TWO_WEEKS | {data.at(3 * WEEK): 2}


def test_only_four_weeks_are_made_up_for_and_a_week_of_a_fast_clock_holds_none_back(tmp_path):
    settings = data.settings("notify.ops.kind=webhook", "notify.ops.url=http://127.0.0.1:1", "notify.ops.events=review")
    weeks = [(data.hour(number * WEEK), data.hour((number + 1) * WEEK)) for number in range(60)]
    tick = weeks[6][1] + DAY
    with closing(Store(tmp_path)) as store:
        store.commit(TickBatch(ticks=[TickRecord(tick=data.hour(1))]))
        assert weekly.owed(store, "ops", settings, tick, receipts=[]).weeks == [weeks[6]]
        weekly.note_queued(store, "ops", weeks[0])
        weekly.note_queued(store, "ops", weeks[59])
        owed = weekly.owed(store, "ops", settings, tick, receipts=[])
    assert owed.weeks == weeks[3:7]
    assert owed.too_old == (weeks[1][0], weeks[2][1])


def test_damaged_receipts_hold_up_only_the_reviews(tmp_path, receiver):
    channel = data.settings("notify.ops.kind=webhook", f"notify.ops.url={receiver.url}").notify["ops"]
    (tmp_path / "receipts.db").write_text("no database" * 100)
    with closing(Store(tmp_path)) as store:
        store.outbox.add(Delivery("notify:ops", event, {"key": event, "event": event}) for event in ("review", "blind"))
        with pytest.raises(ServiceError, match=r"receipts\.db is damaged"):
            Courier("ops", threading.Event()).deliver(store, channel)
        assert store.outbox.counts() == {"notify:ops": 1}
    assert [message["event"] for message in receiver.documents()] == ["blind"]
