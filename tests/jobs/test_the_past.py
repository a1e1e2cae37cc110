"""However a stretch of time is run, and however often, its records are the same and keep their marks."""

import random

import pytest

from meshsift.jobs.commands.ack_and_judge import run_ack, run_judge
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.records.vocabulary import Ruling
from meshsift.pipeline.replay import replay
from tests.support import data
from tests.support.browsing import opened
from tests.support.data import at, change, cli, comparable, hour

LAST = 64
MESH = data.mesh("abcde", hours=LAST, step=10, packet_loss=0.0)
TWO_SPELLS = change(change(MESH, 30, 33, MESH["src"] == "a", delay=15), 38, 45, MESH["src"] == "a", delay=15)


def faulty(dice):
    frame = MESH
    for _ in range(6):
        start, site = dice.uniform(27, 50), dice.choice("abcde")
        where = dice.choice([MESH["src"] == site, MESH["dest"] == site, (MESH["src"] == site) & (MESH["dest"] < "c")])
        amounts = dice.choice([{"delay": dice.uniform(8, 40)}, {"packet_loss": dice.uniform(0.01, 0.15)}])
        frame = change(frame, start, start + dice.uniform(2, 7), where, **amounts)
    return frame


def records(site):
    incidents = [each for each in site.stored("incidents") if not each.merged_into]
    assert comparable(site.indexed("incidents")) == comparable(site.stored("incidents"))
    return comparable(site.stored()), comparable(incidents)


def run_backfill(site, first, last=LAST):
    backfill(site.settings(), hour(first), hour(last), 1)


@pytest.mark.parametrize("seed", (1, 3))
def test_detect_backfills_and_reruns_give_the_same_records(site, seed):
    site.load(frame := faulty(dice := random.Random(seed)))
    expected = replay(data.mesh_of(frame), data.settings(), hour(1), hour(LAST))
    run_backfill(site, 1)
    assert len(expected.incidents) >= 3
    assert records(site) == (comparable(expected.intervals), comparable(expected.incidents))
    for each in expected.incidents:
        run_ack(site.settings(), each.id, by="kim", note_text="seen")
        run_judge(site.settings(), each.id, Ruling.REAL, by="kim", note_text="seen")
    marked = records(site)
    for _ in range(2):
        run_backfill(site, *sorted(dice.sample(range(26, LAST + 1), 2)))
        assert records(site) == marked
    rewind(site.settings(), hour(back := dice.randrange(28, 55)))
    run_backfill(site, back + 1)
    assert records(site) == marked


def test_a_rewind_restores_what_was_so_and_tells_the_channel(site, receiver):
    site.load(TWO_SPELLS)
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    for number in range(29, 37):
        site.tick(number)
    then = comparable(site.stored("incidents"))
    for number in range(37, 41):
        site.tick(number)
    rewind(site.settings(), hour(36))
    assert comparable(site.stored("incidents")) == comparable(site.indexed("incidents")) == then
    site.tick(37)
    told = [(each["event"], each["incident"]["closed_reason"]) for each in receiver.documents()]
    assert told[-2:] == [("opened", None), ("closed", "rewound")]


def test_a_report_that_ends_in_the_past_shows_what_was_open(site, browser, tmp_path):
    site.load(TWO_SPELLS)
    run_backfill(site, 1)
    for end, words in ((41, "1 still open"), (LAST, "0 still open")):
        done = cli("report", "--to", at(end), "--output", path := tmp_path / "report.html", *site.flags())
        assert done.returncode == 0, done.stderr
        with opened(browser, path) as page:
            assert words in page.inner_text("body")


def test_live_ticks_with_late_data_find_the_same_faults(site):
    frame = faulty(random.Random(9))
    # One source's documents always reach the archive a tick late.
    arrival = frame["h"] // 1 + 1 + (frame["src"] == "b")
    site.load(frame[arrival <= 26])
    for number in range(27, LAST + 1):
        site.load(frame[arrival == number])
        site.tick(number)

    def faults(incidents):
        return sorted((x.blamed, sorted(map(str, x.links)), x.start, x.end) for x in incidents if not x.merged_into)

    assert faults(site.stored("incidents")) == faults(data.run(frame).incidents)
