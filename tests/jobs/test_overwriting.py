"""No command writes over what it did not make, or over results that it was not asked to replace."""

import logging
from contextlib import closing

import pytest

from meshsift.conf import load_settings
from meshsift.conf.times import HOUR
from meshsift.jobs.commands.files import is_our_report
from meshsift.jobs.commands.offered_settings import offer_settings
from meshsift.jobs.service.backfill import backfill
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.store.store import Store
from tests.support import data, released
from tests.support.data import change, cli, hour


def test_a_report_replaces_only_a_page_that_meshsift_wrote(tmp_path):
    data.link(hours=30).to_parquet(tmp_path / "link.parquet")
    page = tmp_path / "index.html"
    page.write_text("<!doctype html>\n<title>Our site</title><p>See the meshsift report.")
    before = page.read_text()
    for command in (["report", "-o"], ["detect", "link.parquet", "--report"], ["review", "link.parquet", "--report"]):
        done = cli(*command, page, cwd=tmp_path)
        assert done.returncode == 2
        assert "will not write over" in done.stderr
    assert page.read_text() == before

    for command in ("detect", "review", "detect"):
        assert cli(command, "link.parquet", "--report", "ours.html", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("commit", "template"),
    [
        (released.FIRST, "pipeline/report/report.html"),
        (released.THIRD, "pipeline/sinks/report/report.html"),
        (released.FOURTH, "pipeline/review/sheet.html"),
    ],
)
def test_the_reports_of_earlier_releases_are_ours(root, commit, template):
    released.environment(commit)
    assert is_our_report(root / f".cache/release-{commit}/meshsift" / template)


def test_a_backfill_with_other_settings_leaves_stored_results_and_says_how_to_compare(site, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("meshsift"), "propagate", True)
    frame = data.mesh(hours=60, step=20)
    frame = change(frame, 30, 40, frame["src"] == "a", delay=15)
    site.load(frame)

    def everything_stored():
        records = [*site.stored("intervals"), *site.stored("incidents")]
        with closing(Store(site.folder)) as store:
            histories = [store.history.of(record.id) for record in records]
        return records, histories, site.stored("ticks"), site.indexed("intervals")

    backfill(site.settings(), hour(28), hour(50), 1)
    before = everything_stored()
    backfill(site.settings(), hour(28), hour(50), 1)
    assert "To compare" not in caplog.text

    backfill(site.settings("sensitivity=2", "verdict.persistence=2h"), hour(28), hour(50), 1)
    assert everything_stored() == before
    assert "came out otherwise; 0 new ones added. To compare settings" in caplog.text


def test_a_fault_that_a_backfill_dates_to_an_earlier_block_is_not_stored_twice(site, monkeypatch):
    frame = change(data.link(hours=70, step=20), 34, 55, delay=15)
    site.load(frame)
    (found,) = data.run(frame).intervals
    dated_later = replace(found, id="stored", start=hour(46), incident_id=None)
    with closing(Store(site.folder)) as store:
        store.intervals.put(dated_later)

    monkeypatch.setattr("meshsift.jobs.service.backfill.BLOCK", 16 * HOUR)
    backfill(site.settings(), hour(28), hour(60), 1)
    earlier, later = site.stored()
    assert later == dated_later
    assert earlier.end < later.start


def test_the_settings_that_try_offers_lose_no_secret_unsaid(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHSIFT_NOTIFY__CHAT__URL", "http://127.0.0.1:1/from-the-environment")
    given = data.settings(
        f"state_dir={tmp_path}",
        "notify.ops={kind: webhook, url: 'http://127.0.0.1:1/from-a-file', token: s3cret}",
        "notify.chat={kind: slack, url: 'http://127.0.0.1:1/from-the-environment'}",
        "archive.proxy=http://kim:s3cret@127.0.0.1:1",
    )
    command = offer_settings(given)
    offered = tmp_path / "meshsift.yaml"
    environment = {
        "MESHSIFT_ARCHIVE__PROXY": "http://kim:s3cret@127.0.0.1:1",
        "MESHSIFT_NOTIFY__OPS__TOKEN": "s3cret",
        "MESHSIFT_NOTIFY__CHAT__URL": "http://127.0.0.1:1/from-the-environment",
    }

    assert {word.removesuffix("=...") for word in command.split() if "=" in word} == set(environment)
    assert load_settings(offered, environment=environment).model_dump() == given.model_dump()
    assert not any(secret in offered.read_text() + command for secret in environment.values())
    assert offered.stat().st_mode & 0o777 == 0o600
