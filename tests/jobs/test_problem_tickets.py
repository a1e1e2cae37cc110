"""A standing problem's ticket has the problem's own figures, and what its repair needs."""

import pandas as pd
import pytest

from tests.support import data
from tests.support.data import change
from tests.support.reviews import Reviewed
from tests.support.standing import rates, scaled


@pytest.fixture(scope="module")
def tickets(tmp_path_factory):
    """A sends ever more slowly, C's clock is 30 ms ahead, and the measurements end at noon."""
    throughput = scaled(rates("abcd", days=9.5), 0.1, src="a")
    throughput["throughput"] *= (1 - throughput["h"] / 1000).where(throughput["src"] == "a", 1)
    delay = data.mesh("abcd", hours=228, step=120)
    delay = change(change(delay, 0, 999, delay["dest"] == "c", delay=30), 0, 999, delay["src"] == "c", delay=-30)
    reviewed = Reviewed(pd.concat([throughput, delay]), tmp_path_factory.mktemp("tickets"))
    problems = reviewed.get("/api/v1/problems").json["items"]
    return {
        problem["kind"]: (problem, reviewed.get(f"/api/v1/problems/{problem['id']}/ticket").json)
        for problem in problems
    }


def test_its_links_have_the_levels_that_the_summary_is_of(tickets):
    problem, ticket = tickets["slow"]
    worst, middle, best = (link["during"]["value"] for link in ticket["worst_links"])
    assert worst < middle < best
    assert middle == pytest.approx(problem["measured"], rel=1e-4)


def test_a_clock_has_both_directions_and_a_date(tickets):
    _, ticket = tickets["clock"]
    pairs = ticket["both_ways"]
    assert sorted(pair["dest"] for pair in pairs) == ["a", "b", "d"]
    assert {(round(pair["out"]["value"]), round(pair["back"]["value"])) for pair in pairs} == {(-10, 50)}
    assert "Since: 2026-03-02 or earlier" in ticket["text"]
    assert "ms back; the clocks are about 30.0 ms apart" in ticket["text"]
    assert [task.split()[2] for task in ticket["tasks"]] == ["latency", "latency", "clock"]
