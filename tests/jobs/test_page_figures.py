"""The pages agree with each other on a record or a level, and a past one shows nothing that came later."""

import pandas as pd
import pytest

from meshsift.conf.times import DAY, iso
from meshsift.pipeline.records.mark_record import MarkKind, MarkRecord
from meshsift.pipeline.store.mark_intake import add_marks
from tests.support import data
from tests.support.reviews import Reviewed, day, period_query
from tests.support.standing import rates, scaled

DAYS = 24


def page(reviewed, path, **query):
    return reviewed.get(path, format="json", **query).json


def accept(reviewed, problem, at):
    with reviewed.store() as store, store.transaction():
        add_marks(store, [MarkRecord(kind=MarkKind.ACCEPTED, subject=problem["id"], by="ann", at=at)])


@pytest.fixture(scope="module")
def slow_sites(tmp_path_factory):
    """E is slow all along, and F for the first nine days."""
    frame = scaled(scaled(rates(days=DAYS), 0.2, src="e"), 0.2, src="f", until=9)
    return Reviewed(frame, tmp_path_factory.mktemp("slow"), audit_times=range(day(8), day(DAYS), 4 * DAY))


@pytest.fixture(scope="module")
def with_variants(tmp_path_factory):
    """A and B measure one-way delay and TCP, and also pings and UDP. C and D only ping each other."""
    hours = 3 * 24
    frames = [
        data.mesh("ab", hours=hours, step=60, delay=20.0, test="owd"),
        data.mesh("abcd", hours=hours, step=60, delay=40.0, test="rtt"),
        data.mesh("ab", hours=hours, step=360, delay=None, throughput=5e9, test="tcp"),
        data.link("a", "b", hours=hours, step=360, delay=None, throughput=5e7, test="udp"),
        data.link("b", "a", hours=hours, step=360, delay=None, throughput=4e7, test="udp"),
    ]
    return Reviewed(pd.concat(frames, ignore_index=True), tmp_path_factory.mktemp("variants"))


def problem_of(reviewed, site, status):
    problems = reviewed.get("/api/v1/problems", site=site, status=status).json["items"]
    return next(problem for problem in problems if problem["suspects"])


def test_a_field_that_no_page_takes_is_kept_in_its_links(slow_sites):
    assert "path=x" in slow_sites.client.get("/audit?path=x").text


def test_a_past_search_has_an_ended_problem_as_it_was_then(slow_sites):
    problem = problem_of(slow_sites, "F", "closed")
    accept(slow_sites, problem, at=day(22))
    then = iso(day(21))

    (found,) = page(slow_sites, "/search", q=problem["id"], at=then)["problems"]
    assert not found["accepted"]
    assert found == page(slow_sites, "/problem", id=problem["id"], at=then)["problem"]


def test_a_problems_page_at_the_last_tick_has_the_marks_made_since(slow_sites):
    problem = problem_of(slow_sites, "E", "open")
    accept(slow_sites, problem, at=slow_sites.last_tick + DAY)
    last_tick = iso(slow_sites.last_tick)

    listed = page(slow_sites, "/audit", at=last_tick)["groups"]["accepted"]["rows"]
    assert listed == [page(slow_sites, "/problem", id=problem["id"], at=last_tick)["problem"]]


def test_the_way_back_of_a_link_is_measured_by_the_same_kind_of_test(with_variants):
    levels = page(with_variants, "/link", src="a", dest="b", ip=4, test="udp")["levels"]
    assert levels["rows"] == [["throughput", "50 Mbit/s", "40 Mbit/s", "-"]]


@pytest.mark.parametrize(("site", "delay"), [("A", 20), ("C", 40)])
def test_a_sites_typical_link_is_of_the_usual_tests_where_it_has_any(with_variants, site, delay):
    review = with_variants.get("/api/v1/review", **period_query(day(0), day(3))).json["items"]
    (row,) = (row for row in review if row["site"] == site)
    assert row["delay_from"] == pytest.approx(delay, abs=0.5)

    metric, from_it, *_ = page(with_variants, "/site", name=site)["levels"]["rows"][0]
    assert metric == "delay"
    assert float(from_it.removesuffix(" ms")) == pytest.approx(delay, abs=0.5)
