"""The pages, tickets and review of trouble that follows the clock or a route. pandas works out each figure again."""

import json
from contextlib import contextmanager

import pandas as pd
import pytest

from meshsift.jobs.commands.files import desk_on
from meshsift.jobs.desk.reviewing import review_period, site_of_review
from meshsift.jobs.pages.app import make_app
from meshsift.jobs.pages.drawings.router_map import router_map
from meshsift.jobs.pages.server import serving
from meshsift.pipeline.facts.repairs import ranked_repairs
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.owners import owner_of
from meshsift.pipeline.records.parts import HopOwner
from meshsift.pipeline.records.problems import ProblemKind
from meshsift.pipeline.review.sites import site_sheet
from tests.support import data, servers
from tests.support.browsing import axe_findings, visiting
from tests.support.data import at
from tests.support.desk import data_of, get
from tests.support.patterns import BACKUP, during, in_hours, spells, traceroutes, weeks_of, worsened

WEEKS = 5
ON_BACKUP = spells(WEEKS)
TRACED = [("a", "b"), ("a", "c"), ("a", "d")]
NEVER_ON_BACKUP = [("b", "c"), ("c", "b")]


def _tests():
    """A's links are slow on its backup, and those to F in office hours. The last hour has no test."""
    tests = weeks_of("throughput", WEEKS)
    tests = tests[tests["h"] < 168 * WEEKS - 1]
    tests = tests.assign(busy=in_hours(tests, 9, 17, weekdays=True), backup=during(tests, ON_BACKUP))
    tests = worsened(tests, tests["backup"] & (tests["src"] == "a"))
    return worsened(tests, tests["busy"] & (tests["dest"] == "f")).reset_index(drop=True)


TESTS = _tests()


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    traces = pd.concat([traceroutes(TRACED, ON_BACKUP), traceroutes(NEVER_ON_BACKUP, ON_BACKUP & False)])
    traces["hops"] = traces["hops"].str.replace(f" {BACKUP}", f" {BACKUP}[AS64500]")
    path = tmp_path_factory.mktemp("patterns") / "mesh.parquet"
    pd.concat([TESTS.drop(columns=["busy", "backup"]), traces]).drop(columns="h").to_parquet(path)
    with desk_on(data.settings("mlflow.enabled=false", "windows.tick=6h", "windows.subject=6h"), [path]) as desk:
        yield desk


@contextmanager
def pages(settings, mesh=None):
    health = settings.health.model_copy(update={"port": servers.free_port()})
    settings = settings.model_copy(update={"health": health})
    with serving(make_app(lambda: settings, lambda: {"status": "replay", "problems": {}}, mesh), health):
        yield health.page_url()


@pytest.fixture(scope="module")
def url(desk):
    """These pages have no files, so their hours come from hours.db."""
    with pages(desk.settings) as url:
        yield url


def problem_of(desk, kind):
    (problem,) = [problem for problem in desk.findings.problems if problem.kind == kind]
    return problem


def two_levels(tests, column, until):
    """Each link's medians with the circumstance and without it, in those of its weeks that have both."""
    tests = tests[tests["h"] < until]
    weeks = tests.groupby(["src", "dest", (until - 1 - tests["h"].astype(int)) // 168])[column]
    telling = tests[weeks.transform("nunique") == 2]
    return telling.groupby(["src", "dest", column])["throughput"].median().unstack()


def assert_levels(contrast, expected):
    shown = {row["link"]["link"]: (row["levels"]["with"], row["levels"]["without"]) for row in contrast["links"]}
    assert shown.keys() == {f"{src} → {dest}" for src, dest in expected.index}
    for (src, dest), levels in expected.iterrows():
        assert shown[f"{src} → {dest}"] == pytest.approx((levels[True], levels[False]), rel=1e-4)
    whole = contrast["whole"]
    middle = expected.median().to_dict()
    assert (whole["with"], whole["without"]) == pytest.approx((middle[True], middle[False]), rel=1e-4)


def test_busy_hours_have_each_links_level_in_and_outside_them(desk, url):
    problem = problem_of(desk, ProblemKind.BUSY_HOURS)
    page = data_of(f"{url}problem?id={problem.id}")
    assert page["title"] == "Busy hours to F"
    tests = TESTS.assign(busy=in_hours(TESTS, problem.hours.first, problem.hours.until, weekdays=True))
    until = (problem.end - data.START) // 3_600_000
    assert_levels(page["contrast"], two_levels(tests[tests["dest"] == "f"], "busy", until))
    assert page["contrast"]["whole"]["with"] == pytest.approx(problem.measured, rel=1e-4)
    assert "Call: F" in page["ticket"]
    assert page["ticket"].count("in the busy hours") == 10  # Five links, and five weeks.
    assert f"once {problem.hours.in_words}, and once outside those hours:\n  pscheduler task" in page["ticket"]


def test_a_routes_ticket_calls_the_hops_owner_and_says_what_is_inferred(desk, url):
    problem = problem_of(desk, ProblemKind.ROUTE)
    ticket = json.loads(get(f"{url}api/v1/problems/{problem.id}/ticket")[1])
    assert ticket["call"] == ["AS64500"]
    assert f"Call: AS64500, for {BACKUP} (by its AS number; no registry lists it)" in ticket["text"]
    assert f"* {BACKUP}       main-a.example" in ticket["text"]
    assert "so that their route is inferred:\n  a → e and a → f\n" in ticket["text"]
    assert ticket["text"].count("\n  From 20") == problem.weeks


def test_an_incident_on_a_slow_route_links_to_it_and_calls_the_same_party(desk, url):
    problem = problem_of(desk, ProblemKind.ROUTE)
    incidents = desk.findings.recent_incidents(since=0).shown
    incident = next(incident for incident in incidents if incident.cause == "route")
    page = data_of(f"{url}incident?id={incident.id}")
    assert page["follows"]["problem_id"] == problem.id
    assert page["incident"]["call"][0] == BACKUP
    assert f"Call: AS64500, for {BACKUP}" in page["incident"]["ticket"]
    _, text = get(f"{url}incident?id={incident.id}")
    assert f'href="problem?id={problem.id}"' in text


@pytest.mark.parametrize(
    ("hop", "asn", "name", "source"),
    [
        ("192.0.2.1", 513, "CERN-LHCOPN", "registry"),
        ("192.0.2.2", 513, "AS513", "as_number"),
        ("r1.core.example", None, "core.example", "domain"),
        ("192.0.2.2", None, "whoever runs 192.0.2.2", "nothing"),
        ("gateway.am", None, "whoever runs gateway.am", "nothing"),
    ],
)
def test_a_hops_owner_is_taken_from_the_surest_source(hop, asn, name, source):
    owner = owner_of(hop, [HopOwner("192.0.2.1", "CERN", "CERN-LHCOPN")], asn)
    assert (owner.name, owner.source) == (name, source)


def test_a_hops_page_has_its_links_with_it_and_without_it(url):
    page = data_of(f"{url}hop?name={BACKUP}")
    assert [(row["link"]["link"], row["crossing_hours"]) for row in page["dependents"]] == [
        (f"{src} → {dest}", ON_BACKUP.sum()) for src, dest in TRACED
    ]
    assert page["use"]["crossing"][-len(ON_BACKUP) :] == (3 * ON_BACKUP).tolist()
    (contrast,) = page["contrasts"]
    assert_levels(contrast, two_levels(TESTS[TESTS["src"] == "a"], "backup", until=168 * WEEKS))


def test_a_hops_page_of_the_past_has_nothing_later(url):
    page = data_of(f"{url}hop?name={BACKUP}&at={at(300)}")
    assert page["dependents"][0]["crossing_hours"] == ON_BACKUP[:300].sum()
    assert page["problems"] == []
    assert_levels(page["contrasts"][0], two_levels(TESTS.query("src == 'a' and dest <= 'd'"), "backup", until=300))


def test_files_and_stored_hours_give_the_same_pages(desk, url):
    hop = f"hop?name={BACKUP}&at={at(600)}"
    with pages(desk.settings, desk.mesh) as of_files:
        assert data_of(of_files + hop) == data_of(url + hop)
        assert data_of(f"{of_files}site?name=F")["week"] == data_of(f"{url}site?name=F")["week"]


def test_an_unknown_hop_is_refused_with_the_nearest(url):
    status, text = get(f"{url}hop?name=backop.example")
    assert status == 404
    assert BACKUP in text


def test_a_sites_week_has_each_hour_beside_the_links_usual_levels(url):
    tests = TESTS[TESTS["dest"] == "f"]
    hour_of_week = tests["timestamp"].dt.day_of_week * 24 + tests["timestamp"].dt.hour
    by_link = tests.groupby([hour_of_week, "src"])["throughput"].median().unstack()
    shares = (by_link / by_link.median()).median(axis=1)

    to_it, _ = data_of(f"{url}site?name=F")["week"]["grids"]
    shown = {hour: cell for hour, cell in enumerate(to_it["cells"]) if cell}
    assert {hour: cell["text"].split()[0] for hour, cell in shown.items()} == shares.map("{:.0%}".format).to_dict()
    tuesday_noon, sunday_noon = shown[24 + 12], shown[6 * 24 + 12]
    assert tuesday_noon["busy"] and tuesday_noon["shade"] >= 3
    assert not sunday_noon["busy"]


def test_the_page_of_routes_marks_the_troubled_hops_and_takes_the_route_changes(url):
    page = data_of(f"{url}routes?days=31")
    assert {node["name"] for node in page["map"]["nodes"] if node["troubled"]} >= {BACKUP, f"far-{BACKUP}"}
    routers = {row["hop"]: (row["links"], row["usual_links"]) for row in page["routers"]["rows"]}
    assert routers["core.example"] == (5, 5)
    assert routers[BACKUP] == (3, 0)

    changes = {change["incident"]["id"] for change in page["changes"]["rows"]}
    overview = data_of(f"{url}?days=31")
    assert overview["route_changes"] == len(changes) > 0
    assert changes.isdisjoint(row["id"] for name in ("places", "lone", "closed") for row in overview[name]["rows"])


def test_a_large_map_keeps_the_troubled_routers_and_counts_what_it_leaves_out():
    paths = [[f"S{number % 50}", "core", f"r{number}", "D"] for number in range(200)]
    drawn = router_map(paths, troubled={"r199"})
    assert [node.name for node in drawn.nodes if node.troubled] == ["r199"]
    assert (drawn.routers_left_out, drawn.sites_left_out) == (51, 11)
    assert len({(node.x, node.y) for node in drawn.nodes}) == len(drawn.nodes)


def test_the_review_ranks_problems_by_their_link_hours(desk, url):
    busy = problem_of(desk, ProblemKind.BUSY_HOURS)
    route = problem_of(desk, ProblemKind.ROUTE)
    always = replace(busy, id="always", kind=ProblemKind.SLOW, link_hours=None, link_count=2)
    costs = {repair.problem.id: repair.link_hours for repair in ranked_repairs([busy, route, always])}
    assert costs == pytest.approx({"always": 2 * 168, route.id: 5 * 168 * ON_BACKUP.mean(), busy.id: 5 * 40}, rel=0.15)
    assert list(costs.values()) == sorted(costs.values(), reverse=True)

    assert [row["id"] for row in data_of(f"{url}review")["repairs"]] == list(costs)[1:]
    review = review_period(desk, None, None)
    (item,) = site_sheet(site_of_review(desk, "F", review), review).parts[-1].items
    assert item.text.startswith(
        f"Number {list(costs).index(busy.id)}: Busy hours to F, with {busy.link_hours:.0f} link-hours"
    )


@pytest.mark.parametrize(("content", "said"), [(None, "No hourly levels are kept"), (b"x" * 9000, "could not be read")])
def test_without_hours_each_page_says_so(desk, tmp_path, content, said):
    for path in desk.settings.state_dir.glob("results.db*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    if content:
        (tmp_path / "hours.db").write_bytes(content)
    problem = problem_of(desk, ProblemKind.ROUTE)
    with pages(desk.settings.model_copy(update={"state_dir": tmp_path})) as url:
        for path in ("routes", f"hop?name={BACKUP}", f"problem?id={problem.id}", "site?name=F"):
            status, text = get(url + path)
            assert status == 200, path
            assert said in text, path


def test_the_pages_fit_a_phone_and_the_keyboard_reaches_a_troubled_hop(desk, url, browser):
    with visiting(browser, width=390, height=800, color_scheme="dark") as page:
        for path in (f"problem?id={problem_of(desk, ProblemKind.ROUTE).id}", f"hop?name={BACKUP}", "routes"):
            page.goto(url + path)
            assert page.evaluate("document.documentElement.scrollWidth") == 390, path
            assert axe_findings(page) == [], path
        page.locator(".map [tabindex='0']").press("Enter")
        page.wait_for_url("**/hop?name=*")
        assert page.locator(".hourly").count() == 2
