"""A day of levels that was read incompletely is read again, and until then the audit says what it lacks."""

from contextlib import closing

import pandas as pd
import pytest

from meshsift.conf import ServiceError
from meshsift.conf.times import DAY
from meshsift.jobs.service import levelling
from meshsift.jobs.service.live import Service
from meshsift.pipeline.measurements.mesh import Link
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.standing.levels import Levels
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import cli, hour
from tests.support.site import Site
from tests.support.standing import rates, scaled

SLOW_SITE = scaled(rates(days=20), 0.1, src="a")
NOW = 24 * 19 + 6


def on_days(frame, first, last):
    times = frame["timestamp"]
    start = pd.Timestamp(data.at(24 * first))
    return frame[(times >= start) & (times < pd.Timestamp(data.at(24 * (last + 1))))]


def audit_says(site):
    done = cli("audit", *site.flags())
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def stored_tests(site):
    with closing(Store(site.folder)) as store:
        return sum(read.tests for read in store.levels.days().values())


def measured_before(number):
    return len(SLOW_SITE[SLOW_SITE["timestamp"] < pd.Timestamp(data.at(number))])


@pytest.mark.parametrize(
    ("server", "profile", "by_alias"), [("elasticsearch", "osg", True), ("opensearch", "perfsonar5", False)]
)
def test_the_days_of_a_closed_index_are_named_and_read_when_it_is_back(request, tmp_path, server, profile, by_alias):
    site = Site(request.getfixturevalue(server), tmp_path, profile)
    index = site.indices["throughput"]
    for ending, days in (("-old", (0, 16)), ("-new", (17, 19))):
        settings = site.settings(f"archive.indices.throughput={index}{ending}")
        load(data.mesh_of(on_days(SLOW_SITE, *days)), settings.archive)
    site.client.request("PUT", f"/{index}-*/_alias/{index}")
    site.overrides += [f"archive.indices.throughput={index if by_alias else index + '-*'}", "levels.first_fill=19d"]
    closed = f"{index}-old" if by_alias else f"an index of {index}-*"
    site.client.request("POST", f"/{index}-old/_close")

    site.tick(NOW)
    said = audit_says(site)
    assert f"the levels of 2026-03-02 to 2026-03-18 may be incomplete, since {closed} was closed" in said
    assert "No standing problems" not in said

    site.client.request("POST", f"/{index}-old/_open")
    site.tick(NOW + 1)
    assert "incomplete" not in audit_says(site)
    assert stored_tests(site) == measured_before(NOW + 1)


def test_a_week_that_the_ingest_delivers_late_is_named_and_read_when_it_comes(site):
    is_late = SLOW_SITE["timestamp"].between(data.at(24 * 9 + 12), data.at(24 * 17), inclusive="left")
    site.load(SLOW_SITE[~is_late])
    site.tick(NOW)
    assert "the levels lack 2026-03-12 to 2026-03-18, when the archive had no results" in audit_says(site)

    site.load(SLOW_SITE[is_late])
    site.tick(NOW + 1)
    assert "lack" not in audit_says(site)
    assert stored_tests(site) == measured_before(NOW + 1)
    assert [problem["suspects"][0] for problem in site.documents("problems")] == ["a"]


def test_a_day_that_gains_results_long_after_is_read_again_before_the_next_audit(site, monkeypatch):
    is_late = SLOW_SITE.index.isin(on_days(SLOW_SITE[SLOW_SITE["src"] == "b"], 5, 5).index)
    site.load(SLOW_SITE[~is_late])
    site.tick(24 * 18 + 23)
    site.load(SLOW_SITE[is_late])

    days_read = []
    working = levelling.levels_of_day

    def noting(archive, day, until):
        days_read.append((day - hour(0)) // DAY)
        return working(archive, day, until)

    monkeypatch.setattr(levelling, "levels_of_day", noting)
    site.tick(24 * 19)
    assert stored_tests(site) == measured_before(24 * 19)
    assert [day for day in days_read if day < 15] == [5]


def test_wider_links_have_all_days_read_again_and_the_audit_says_so_meanwhile(site):
    site.load(SLOW_SITE)
    site.tick(NOW, "links.src=b,c", "levels.first_fill=19d")
    with Service(site.settings("levels.first_fill=19d")) as service:
        service.catch_up(hour(NOW + 1))
        service.audit_if_due(keep_going=lambda: False)
        assert "the levels of 2026-03-02 to 2026-03-21 have yet to be read in full" in audit_says(site)
        service.audit_if_due()
        assert "yet to be read" not in service.store.facts.get(Fact.AUDIT_NOTES)
    assert stored_tests(site) == measured_before(NOW + 1)


def test_one_day_that_cannot_be_read_holds_up_no_other(site, monkeypatch):
    working = levelling.levels_of_day

    def failing_on_one_day(archive, day, until):
        if day == hour(24 * 10):
            raise ServiceError("too much")
        return working(archive, day, until)

    monkeypatch.setattr(levelling, "levels_of_day", failing_on_one_day)
    site.load(SLOW_SITE)
    site.tick(NOW)
    assert "the levels of 2026-03-12 have yet to be read" in audit_says(site)
    assert stored_tests(site) == measured_before(NOW) - len(on_days(SLOW_SITE, 10, 10))


def test_a_day_that_is_read_again_with_its_streams_parted_counts_no_test_twice(tmp_path):
    def day_with(tests_by_kind):
        links = [Link("a", "b", 4, test=kind) for kind in tests_by_kind]
        levels = Levels.empty(links, hour(0), hour(24))
        levels.column("throughput", "tests")[0] = list(tests_by_kind.values())
        return levels

    with closing(Store(tmp_path)) as store:
        store.levels.add(day_with({"tcp": 8, "udp": 1}))
        store.levels.add(day_with({"tcp": 4, "1 stream": 4}))
        assert store.levels.read(0, hour(24)).column("throughput", "tests").tolist() == [[8, 1, 0]]
        store.levels.add(day_with({"tcp": 5, "1 stream": 4}))
        assert store.levels.read(0, hour(24)).column("throughput", "tests").tolist() == [[5, 1, 4]]
