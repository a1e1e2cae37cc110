"""Aggregations page through a data stream whose backing indices are mapped differently, on a real OpenSearch."""

from itertools import permutations

import pytest

from meshsift.jobs.commands.doctor import _check_archive
from meshsift.jobs.service.backfill import backfill
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.sources.archive import aggregating, daily, paging
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from tests.support.data import hour
from tests.support.site import read_all
from tests.support.streams import ToolkitSite, stored_run

PAIRS = list(permutations("abc", 2))
SPEC = {"ip-version": 4, "reverse": False}


def latency(hours, src, dest, **spec):
    return stored_run("latencybg", hours, src, dest, {"latency": {"median": 20.5}, "packets": {"loss": 0.0}}, **spec)


def only_failed(run):
    return run | {"result": {"succeeded": False}}


# What the newer backing index holds, and how many results that adds.
NEWER_INDICES = {
    "nothing": ([], 0),
    "a test run by hand": ([latency(2, "a", "b")], 1),
    "a version with a fraction": ([latency(2, "a", "b", ip_version=4.0)], 1),
    "a failed test, mapped otherwise": ([only_failed(latency(2, "a", "b", ip_version="4"))], 0),
}


@pytest.fixture(scope="module", params=NEWER_INDICES)
def uneven(request, opensearch, tmp_path_factory):
    """Return a site whose latency stream has rolled over, and the number of its results."""
    newer_documents, newer_results = NEWER_INDICES[request.param]
    site = ToolkitSite(opensearch, tmp_path_factory.mktemp("state"))
    site.add("latency", [latency(hours, *pair, **SPEC) for pair in PAIRS for hours in (0, 1)])
    site.roll_over("latency")
    site.add("latency", newer_documents)
    return site, 2 * len(PAIRS) + newer_results


@pytest.fixture(autouse=True)
def _short_pages(monkeypatch):
    monkeypatch.setattr(aggregating, "GROUPS_PER_PAGE", 2)
    monkeypatch.setattr(daily, "_GROUPS_AT_ONCE", 2)
    monkeypatch.setattr(paging, "PAGE_SIZE", 5)


def test_every_link_and_result_is_read(uneven):
    site, results = uneven
    mesh, _ = read_all(site.settings())
    assert [(link.src, link.dest) for link in mesh.links] == PAIRS
    assert sum(len(mesh.series(number, DELAY)[0]) for number in range(len(PAIRS))) == results


def test_every_link_has_its_levels(uneven):
    site, _ = uneven
    levels = daily.levels_of_day(ArchiveSource(site.settings()), hour(0), until=hour(24))
    assert levels.level("delay").tolist() == [[20.5] * len(PAIRS)]


def test_doctor_counts_every_link(uneven):
    site, _ = uneven
    texts = [diagnosis.text for diagnosis in _check_archive(site.settings())]
    assert "6 of the 6 links of the latest day are selected by `links`" in texts


def test_a_backfill_has_every_link(uneven):
    site, _ = uneven
    backfill(site.settings("results.url=null"), hour(2), hour(3), workers=1)
    assert {tick["links"] for tick in site.stored("ticks")} == {len(PAIRS)}
