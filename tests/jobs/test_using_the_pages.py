"""The pages as a person meets them: the first screen, the time box, search, actions, banners and access for all."""

import re

import pytest
from playwright.sync_api import expect

from meshsift.jobs.pages.banner import banner_of
from tests.support import data, servers
from tests.support.browsing import axe_findings, visiting
from tests.support.data import at, hour
from tests.support.desk import data_of, get, running, served
from tests.support.showcase import NEWER_ADDRESSES, RELEASED_FIELDS, SETTINGS, page_addresses, page_fields, showcase

KIM = {"X-Forwarded-User": "kim"}
PHONE = {"width": 390, "height": 800}
WALL = {"width": 1920, "height": 1080}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    showcase().to_parquet(path := tmp_path_factory.mktemp("showcase") / "mesh.parquet")
    with served(path, *SETTINGS, "--set", "health.actions=true") as url:
        yield url


@pytest.fixture
def incident(url):
    """The address of an open incident's page."""
    return url + page_addresses(url)["open incident"]


@pytest.fixture
def problem(url):
    return data_of(url + "audit?site=P")["groups"]["places"]["rows"][0]


def ask_for_news(page):
    """Do what the page does by itself every 15 seconds."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_every_field_of_the_latest_releases_json_is_still_there(url):
    released = set(RELEASED_FIELDS.read_text().splitlines())
    assert len(released) > 700
    assert sorted(released - page_fields(url)) == []


@pytest.mark.parametrize(("size", "scheme"), [(WALL, "light"), (PHONE, "dark")], ids=["wall", "phone"])
def test_every_page_fits_its_screen_and_axe_finds_nothing_serious(url, problem, browser, size, scheme):
    addresses = page_addresses(url) | NEWER_ADDRESSES | {"problem": f"problem?id={problem['id']}"}
    with visiting(browser, **size, color_scheme=scheme, extra_http_headers=KIM) as page:
        for name, path in addresses.items():
            page.goto(url + path)
            assert page.evaluate("document.documentElement.scrollWidth") == size["width"], name
            assert axe_findings(page) == [], name


def test_without_scripts_the_text_and_the_tables_are_there(url, browser):
    with visiting(browser, java_script_enabled=False) as page:
        page.goto(url)
        assert "Packet loss to D" in page.inner_text("main")
        page.goto(url + "site?name=P")
        assert page.locator("[data-table=links] tbody tr:visible").count() == 10


def test_an_incident_has_a_short_headline_and_the_rest_as_fields(url, browser):
    with visiting(browser) as page:
        page.goto(f"{url}?at={at(33)}")
        row = page.locator("tbody tr").first
        assert row.locator(".what a").inner_text() == "Higher delay from A"
        size = " ".join(row.locator("[data-title=Size]").inner_text().split())
        assert size == "Delay up 15.0 ms 3 links"
        assert row.locator("[data-title=Since]").inner_text() == "2026-03-03 06:00"
        assert row.get_by_role("link", name="A", exact=True).get_attribute("href").endswith("name=A")


@pytest.mark.parametrize(("tick", "is_new"), [(32, True), (44, True), (53, True), (60, False)])
def test_an_incident_is_new_for_six_hours_after_it_opens_or_comes_back(url, tick, is_new):
    open_incidents = data_of(f"{url}?at={at(tick)}")["places"]["rows"]
    assert open_incidents[0]["new"] == is_new


def test_on_a_wall_screen_every_new_incident_is_in_sight_beside_the_worst(real_data, browser):
    with served(real_data / "osg-2025/latency.parquet") as osg, visiting(browser, **WALL) as page:
        open_incidents = data_of(osg)["places"]["rows"]
        new = [row for row in open_incidents if row["new"]]
        assert 5 <= len(new) < len(open_incidents)
        page.goto(osg)
        for row in [*new, open_incidents[0]]:
            expect(page.locator(f".list a[href$='{row['id']}']")).to_be_in_viewport()
        assert page.locator("#new .badge.new").count() == len(new)
        assert open_incidents[0]["suspects"][0] in page.locator(".tiles div", has_text="Call first").inner_text()


def test_a_sites_own_incident_comes_before_its_problems_and_the_forms(url, browser):
    with visiting(browser, **PHONE, extra_http_headers=KIM) as page:
        page.goto(url + "site?name=D")
        expect(page.locator("main .card").first).to_contain_text("Packet loss to D")
        expect(page.get_by_role("link", name="Packet loss to D").first).to_be_in_viewport()


@pytest.mark.parametrize(
    ("shown", "typed", "expected"),
    [
        (None, "3:00", "As it was at 2026-03-05 03:00"),
        (None, "23:00 UTC", "As it was at 2026-03-04 23:00"),
        (33, "03:00", "As it was at 2026-03-03 03:00"),
        (33, "23:00z", "As it was at 2026-03-03 23:00"),
        (33, "2026-03-04 3:00 UTC", "As it was at 2026-03-04 03:00"),
        (33, " Now", "Last tick 2026-03-05 08:00"),
        (33, "", "Last tick 2026-03-05 08:00"),
    ],
)
def test_the_time_box_takes_a_time_as_a_person_means_it(url, browser, shown, typed, expected):
    with visiting(browser) as page:
        page.goto(url + "site?name=A" + (f"&at={at(shown)}" if shown else ""))
        page.get_by_label("Time (UTC)").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#when")).to_contain_text(expected)
        assert page.inner_text("h1") == "A"
        assert re.fullmatch(r"site\?(at=2026[^&]*&)?name=A", page.url.removeprefix(url))


@pytest.mark.parametrize("time", ["0001-01-01", "9999-12-31T23:59", "25:00", "2026-02-30 3:00"])
def test_no_time_gives_an_internal_error(url, time):
    time = time.replace(" ", "+")
    for path in ("?at=", "audit?at=", "review?from=", "review?to=", "review?at=", "site?name=A&around="):
        assert get(url + path + time)[0] in (200, 400, 404), path
    assert get(f"{url}?at=3:00&shown={10**30}")[0] == 200


def test_a_tab_that_loads_another_page_keeps_the_focus(url, browser):
    with visiting(browser) as page:
        page.goto(url)
        for name in ("7 days", "throughput, IPv4"):
            page.get_by_role("link", name=name).press("Enter")
            expect(page.get_by_role("link", name=name)).to_have_attribute("aria-current", "true")
            expect(page.get_by_role("link", name=name)).to_be_focused()


@pytest.mark.parametrize("text", ["a->d", "a-->d", "a+%E2%86%92+d", "A+<->+D", "a+%E2%86%92+d+(IPv6)"])
def test_search_takes_a_pair_with_any_arrow(url, text):
    assert ["A", "D"] in data_of(f"{url}search?q={text}")["pairs"]


def test_search_finds_a_standing_problem_by_its_id(url, problem, browser):
    with visiting(browser) as page:
        page.goto(f"{url}search?q={problem['id'][:8]}")
        page.get_by_role("link", name=problem["headline"]).click()
        expect(page.locator(".summary")).to_have_text(problem["summary"])


def test_enter_acknowledges_and_a_replay_of_files_says_that_it_keeps_nothing(incident, browser):
    with visiting(browser, extra_http_headers=KIM) as page:
        page.goto(incident)
        page.get_by_label("Note").fill("ticket 4711")
        page.keyboard.press("Enter")
        expect(page.locator("#said")).to_have_text(re.compile("^Acknowledged. .* forgotten when they stop"))
        expect(page.locator(".marked")).to_contain_text("ticket 4711")
        expect(page.get_by_label("Note")).to_have_value("")


def test_an_action_says_what_happened_when_a_request_fails(incident, browser):
    with visiting(browser, extra_http_headers=KIM) as page:
        page.goto(incident)
        page.route(incident, lambda route: route.fulfill(status=503))
        page.get_by_role("button", name="It was real").click()
        expect(page.locator("#said")).to_have_text(re.compile("^Judged.*could not be loaded again"))
        assert "Judged real by kim" in data_of(incident)["incident"]["marks"][-1]

        page.route("**/judge", lambda route: route.abort())
        page.get_by_role("button", name="False alarm").click()
        expect(page.locator("#said")).to_contain_text("not known whether that was done")


def test_a_page_that_cannot_load_newer_results_says_so_on_any_screen_until_it_can(incident, browser):
    with visiting(browser, **PHONE, extra_http_headers=KIM) as page:
        page.goto(incident)
        page.route(incident, lambda route: route.fulfill(status=503))
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#said")).to_contain_text("Acknowledged.")
        ask_for_news(page)
        expect(page.locator("#banner")).to_contain_text("could not load them")
        assert page.title().startswith("⚠ out of date")

        page.set_viewport_size({"width": 800, "height": 390})
        banner = page.locator("#banner").bounding_box()
        assert 0 < banner["height"] < 60
        assert page.locator("#said").bounding_box()["y"] > banner["y"] + banner["height"]

        page.unroute(incident)
        ask_for_news(page)
        expect(page.locator("#banner .banner")).to_have_count(0)
        assert not page.title().startswith("⚠")


@pytest.mark.parametrize("status", ["degraded", "failing"])
def test_a_banner_names_the_failing_part_and_not_its_error(status):
    banner = banner_of({"status": status, "problems": {"notify.ops": "NewConnectionError(<urllib3 at 0x7f>)"}})
    assert "notify.ops" in banner.detail
    assert "Error" not in banner.lead + banner.detail


def test_one_hour_without_five_minute_tests_gets_a_banner(site):
    site.load(data.mesh("abc", hours=30, step=5))
    with running(site, f"health.port={servers.free_port()}", until=30) as service:
        address = service.settings.health.page_url()
        assert "No new measurements" not in get(address)[1]
        service.catch_up(hour(31))
        assert "No new measurements" in get(address)[1]
