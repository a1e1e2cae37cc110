"""The service's daily levels and audits, on real servers, and their pages in a browser."""

import json
import shutil
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.times import DAY, iso, parse_time
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.measurements.mesh import Span
from meshsift.pipeline.sinks.notify.messages import title_and_lines
from meshsift.pipeline.sources.archive.daily import levels_of_day
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.standing.levels import COLUMNS, levels_of
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import HOSTILE, at, change, cli, hour
from tests.support.desk import served
from tests.support.site import Site
from tests.support.standing import chosen, rates, scaled


def listed(*arguments):
    done = cli("audit", "--format", "jsonl", *arguments)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def stored_levels(site):
    with closing(Store(site.folder)) as store:
        return store.levels.read(0, store.levels.until())


@pytest.mark.parametrize(("server", "profile"), [("elasticsearch", "osg"), ("opensearch", "perfsonar5")])
def test_the_archives_aggregations_give_the_levels_of_the_measurements(request, tmp_path, server, profile):
    site, frame = (
        Site(request.getfixturevalue(server), tmp_path, profile),
        data.mesh("abc", packet_loss=0.0, hops="r1 r2"),
    )
    frame = change(frame, 30, 33, frame["src"] == "a", packet_loss=0.05, delay=-40)
    site.load(frame := pd.concat([frame, rates("abc", days=2)]))
    found = levels_of_day(ArchiveSource(site.settings()), hour(24), hour(40))
    plain = levels_of(data.mesh_of(frame), found.links, hour(24), hour(40))
    assert len(found.links) == 6 and plain.table.any(axis=(1, 2)).sum() == len(COLUMNS) - 1  # loss has no spread
    for column, own, theirs in zip(COLUMNS, found.table, plain.table, strict=True):
        assert own == pytest.approx(theirs, rel=0.002, abs=0.05 * (column == ("delay", "spread"))), column


def test_a_cold_start_on_the_real_mesh_lists_what_the_audit_of_the_file_does(real_data, site, tmp_path):
    from meshsift.pipeline.sources.simulation.events import mesh_frame

    mesh, tick = (
        read_files([real_data / "rnp-2024/throughput.parquet"], data.settings().input).mesh,
        parse_time("2024-07-12T09:00"),
    )
    start = tick // DAY * DAY - 56 * DAY
    load(weeks := mesh.read(mesh.links, Span(start, start, tick)), site.settings().archive)
    mesh_frame(weeks).to_parquet(tmp_path / "weeks.parquet")
    assert cli("run", "--once", "--at", iso(tick), *site.flags()).returncode == 0
    of_file = listed(tmp_path / "weeks.parquet", "--at", iso(tick))
    found = [(problem["kind"], problem["suspects"]) for problem in of_file]
    assert [(kind, suspects) for kind, suspects in found if kind != "busy_hours"] == [("fallen", ["ac"])]
    assert ("busy_hours", ["rr"]) in found
    assert site.documents("problems") == listed(*site.flags()) == of_file


def test_the_first_alarm_does_not_wait_for_the_first_fill(site, receiver):
    frame = data.mesh(hours=24 * 6, step=30)
    site.load(change(frame, 24 * 6 - 4, 999, frame["src"] == "a", delay=30))
    with Service(site.settings("notify.ops.kind=webhook", f"notify.ops.url={receiver.url}")) as service:
        service.catch_up(hour(24 * 6))
        service.deliver(caught_up=True)
        assert (len(receiver.requests), service.store.levels.days()) == (1, {})
        service.audit_if_due(lambda: False)  # the next tick is due
        assert sum(read.tests > 0 for read in service.store.levels.days().values()) == 3
        service.audit_if_due()
        assert (sum(read.tests > 0 for read in service.store.levels.days().values()), service.failures.by_part()) == (
            6,
            {},
        )


def test_problems_reach_the_daily_digest_and_survive_the_loss_of_the_state_or_the_index(site, receiver):
    site.load(scaled(scaled(rates(days=20), 0.1, src="a", until=11), 0.1, dest="c"))
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}", "notify.ops.events=standing"]
    site.overrides += ["windows.tick=6h", "windows.subject=6h"]
    site.tick(24 * 10)
    assert receiver.requests == []
    site.tick(24 * 10 + 12)
    title, lines = title_and_lines(*receiver.documents())
    assert (title, lines[0].startswith("new, slow: Throughput is")) == ("Daily digest: standing problems: 2 new", True)

    (port,) = listed("--site", "C", *site.flags())
    assert cli("accept", port["id"][:6], "--note", "a small port", *site.flags()).returncode == 0
    before = stored_levels(site)
    shutil.rmtree(site.folder)
    site.overrides += ["levels.first_fill=0d"]
    for day in range(11, 17):
        site.tick(24 * day + 12)
    after = stored_levels(site).of(before.links)
    first = (before.start - after.start) // DAY
    assert np.array_equal(after.table[:, first:][:, : len(before.days)], before.table)
    assert [[x["event"] for x in each["standing"]] for each in receiver.documents()] == [["new", "new"], ["ended"]]
    assert listed(*site.flags()) == []
    assert [each["accepted"]["note"] for each in listed("--accepted", *site.flags())] == ["a small port"]

    site.client.request("DELETE", f"/{site.name}-levels,{site.name}-problems")
    site.tick(24 * 17)
    assert (len(site.documents("levels")), len(site.documents("problems"))) == (17, 2)


def test_a_backfill_writes_levels_and_a_rewind_takes_them_back(site):
    site.load(scaled(rates(days=9), 0.1, src="a"))
    backfill(site.settings(), hour(0), hour(24 * 9), workers=1)
    assert [each["suspects"][0] for each in site.documents("problems")] == ["a"]
    whole = stored_levels(site)
    rewind(site.settings(), hour(24 * 5))
    assert (stored_levels(site).until, len(site.documents("levels"))) == (hour(24 * 5), 5)
    site.tick(24 * 9)
    again = stored_levels(site)
    assert np.array_equal(again.table[:, -9:], whole.table[:, -9:])


def test_old_levels_go_by_the_time_that_has_been_seen_and_never_by_the_clock_alone(site):
    site.load(rates("ab", days=20))
    site.overrides += ["levels.keep=14d", "schedule.max_catch_up=1h"]
    for day in (14, 15, 16, 17, 18, 19, 20, 250):
        site.tick(24 * day)
    assert sorted(document["day"] for document in site.documents("levels")) == [at(24 * day) for day in range(4, 20)]
    assert not (site.folder / "snapshots").exists()


def test_the_pages(browser, tmp_path):
    frame = scaled(rates(days=12), 0.1, src="a").replace(
        {"src_site": {"A": HOSTILE[0]}, "dest_site": {"A": HOSTILE[0]}}
    )
    frame[~chosen(frame, host="f", since=4)].to_parquet(tmp_path / "mesh.parquet")
    with served(
        tmp_path / "mesh.parquet", *data.flags("health.actions=true", 'floors=[{"site": "B", "throughput": "1G"}]')
    ) as url:
        page, trouble = browser.new_page(extra_http_headers={"X-Forwarded-User": "ops"}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: trouble.append(str(happening)))
        page.goto(url)
        assert page.locator(".cell title", has_text=f"{HOSTILE[0]} to C: standing problem").count() == 1
        page.locator("a.tab", has_text="throughput, IPv4").click()
        outside_floor = page.locator(".values .cell title", has_text="outside its floor").first
        assert outside_floor.text_content().startswith(f"{HOSTILE[0]} to B: ")
        page.get_by_role("link", name="3 standing problems").click()
        assert page.locator("td[data-title=Kind]").all_inner_texts() == ["slow", "missing", "below floor"]
        page.get_by_role("link", name=HOSTILE[0]).first.click()
        assert "with a standing problem" in page.inner_text(".shares")
        assert page.locator(".levels tr").nth(1).inner_text().count("bit/s") == 3
        page.get_by_role("link", name="a → c").click()
        page.wait_for_selector(".levels")
        assert "Low throughput" in page.inner_text("main") and "The way back" in page.inner_text(".levels")
        page.get_by_role("link", name="Both directions").click()
        assert "has a standing problem" in page.inner_text("main")
        page.locator("a[href^=problem]").first.click()
        page.wait_for_load_state()
        page.get_by_label("Why it is accepted").fill("a small port")
        page.get_by_role("button", name="Accept", exact=True).click()
        page.get_by_text("Accepted by ops").wait_for()
        page.goto(f"{url}audit?site=a")
        assert page.locator("h2").all_inner_texts()[-1] == "Accepted (1)"
        page.goto(f"{url}site?name=F")
        page.get_by_role("link", name="Missing results at").click()
        page.get_by_text("No throughput results since").first.wait_for()
        page.close()
    assert trouble == []
