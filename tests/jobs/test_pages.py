"""The live pages in Chromium: the mesh, the past, staying current, and actions through a proxy."""

import re

import pytest
from playwright.sync_api import expect

from meshsift.conf import ServiceError
from meshsift.jobs.service.backfill import backfill
from meshsift.pipeline.sinks.index.index import ResultsIndex
from tests.support import data, servers
from tests.support.browsing import visiting
from tests.support.data import HOSTILE, at, change, hour, link
from tests.support.desk import data_of, get, running, served
from tests.support.showcase import SETTINGS, showcase


def cell(page, text):
    return page.locator(".grid .cell").filter(has_text=re.compile(f"^{re.escape(text)}"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    showcase().to_parquet(path := tmp_path_factory.mktemp("files") / "mesh.parquet")
    with served(path, *SETTINGS) as url:
        yield url


def test_the_grid_puts_the_unwell_first_and_each_state_looks_different(files, browser):
    with visiting(browser) as page:
        page.goto(files)
        assert page.locator(".grid .cell title").first.text_content() == "C to D: silent"
        cells = ["A to C: well", "A to D: badly unwell", "C to A: silent", "X to Y: muted", "A to Y: untested"]
        assert len({cell(page, each).locator("rect").get_attribute("fill") for each in cells}) == 5
        assert page.locator(
            "main b, main script:not([type='application/json'])"
        ).count() == 0 and "<b>old</b>" in page.inner_text("main")
        page.get_by_role("button", name="delay, IPv4").click()
        expect(cell(page, "A to D: well")).to_have_count(1)
        cell(page, "A to D").click()
        expect(page.locator("h1")).to_have_text("A and D")
        expect(page.locator(".graph")).to_have_count(2)
        assert [each.get_attribute("aria-label") for each in page.locator(".graph").all()] == [
            "From A to D, IPv4",
            "From D to A, IPv4",
        ]
        assert page.locator(".series").count() == 2 and "d → a" in page.inner_text(".legend")


def test_any_page_is_shown_as_it_was(files, browser):
    with visiting(browser) as page:
        page.goto(files)
        page.get_by_label("Time (UTC)").fill(at(33))
        page.keyboard.press("Enter")
        expect(page.locator("#when")).to_contain_text("As it was at 2026-03-03 09:00")
        expect(cell(page, "A to D: unwell")).to_have_count(1)
        expect(cell(page, "C to A: well")).to_have_count(1)
        page.get_by_role("link", name=re.compile("^Higher delay from A")).last.click()
        expect(page.locator("main")).to_contain_text(", open")
        assert "Came back" not in page.inner_text("main")
        page.get_by_role("link", name="now", exact=True).click()
        expect(page.locator("main")).to_contain_text("Came back")
        steps = page.locator("td[data-title=Step]").all_inner_texts()
        assert steps == ["Opened", "Eased", "Closed (recovered)", "Came back", "Eased", "Closed (recovered)"]
        page.get_by_role("link", name="a → c").first.click()
        expect(page.locator("main")).to_contain_text("Faults (2)")
    assert data_of(files + "?at=03:00")["tick"] == hour(75)


def test_search_finds_sites_pairs_hops_and_incidents(files):
    assert data_of(files + "search?q=a+d")["pairs"][0][1] in ("A", "D")
    assert [(each["hop"], each["of"] > 6) for each in data_of(files + "search?q=COR")["hops"]] == [("core", True)]
    assert [each["suspects"][0] for each in data_of(files + "search?q=packet+loss")["incidents"]] == ["D"]
    assert HOSTILE[0] not in get(files + "search?q=%3Cscript%3Ealert(1)%3C/script%3E")[1]


@pytest.mark.parametrize(
    ("path", "status", "words", "nearest"),
    [
        ("site?name=dd", 404, "no site or host 'dd'", {"name": "d"}),
        ("pair?a=A&b=yy", 404, "no site or host 'yy'", {"a": "A", "b": "y"}),
        ("?at=soon", 400, "The results run from 2026-03-02 01:00", {"at": at(1)}),
        ("site?name=A&at=2001-01-01", 404, "before the first tick", {"name": "A", "at": at(1)}),
    ],
)
def test_a_wrong_name_or_time_gets_the_nearest_right_ones(files, path, status, words, nearest):
    found = data_of(files + path)
    assert (get(files + path)[0], words in found["message"]) == (status, True)
    assert found["nearest"][0][1] == nearest


def test_a_page_left_open_follows_the_service_and_says_when_it_is_blind_or_gone(watched, browser, proxy, receiver):
    front = proxy(watched.url)
    with visiting(browser) as page:
        page.clock.install()

        def later(selector, text):
            page.clock.fast_forward(16_000)
            expect(page.locator(selector)).to_contain_text(text)

        with running(watched, f"archive.url={front.url}", until=29) as service:
            page.goto(service.settings.health.page_url())
            expect(page.locator("main")).to_contain_text("No open incidents")
            service.catch_up(hour(33))
            later("main", "Higher delay from A")
            front.fault = lambda *_: (503, b"{}")
            for number in (34, 35):
                with pytest.raises(ServiceError):
                    service.catch_up(hour(number))
            later("#banner", "meshsift is blind")
            front.fault = None
            service.catch_up(hour(35))
            service.deliver(caught_up=True)
        later("#banner", "meshsift does not answer, so this page is out of date")
    assert [x["event"] for x in receiver.documents() if "text" in x] == ["blind", "sighted"]


def test_through_nginx_an_operator_acknowledges_and_mutes(watched, browser, receiver, request, root):
    if not servers.NGINX:
        pytest.skip("needs nginx")
    nginx, direct = servers.Nginx(), watched.settings().health.page_url()
    request.addfinalizer(nginx.close)
    location = re.search(r"```nginx\n(.*?)```", (root / "docs/guides/team.md").read_text(), re.S)[1]
    url = nginx.start(location, direct, ["kim"], "secret").wait().url + "/meshsift"
    more = f"health.url={url}", "health.actions=true", "notify.ops.events=opened,acknowledged,muted"
    login = {"http_credentials": {"username": "kim", "password": "secret"}}
    with (
        running(watched, *more) as service,
        visiting(browser, extra_http_headers={"X-Forwarded-User": "eve"}, **login) as page,
    ):
        assert get(url + "/")[0] == 401
        page.goto(receiver.documents()[0]["url"])
        page.get_by_label("Note").fill(HOSTILE[0])
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("main")).to_contain_text("Acknowledged by kim")
        page.get_by_role("link", name="A", exact=True).first.click()
        page.wait_for_load_state()
        page.get_by_label("Reason").fill("new router")
        page.get_by_role("button", name="Mute A").click()
        expect(page.locator("#said")).to_contain_text("6 links will be muted")
        service.catch_up(hour(34))
        service.deliver(caught_up=True)
        page.reload()
        expect(page.locator("main")).to_contain_text("muted; delay unwell")
    (incident,), (mute,) = (
        (x for x in watched.indexed("incidents") if x.suspects),
        ResultsIndex(watched.settings().results).mutes(),
    )
    assert (incident.acknowledged.by, incident.acknowledged.note) == ("kim", HOSTILE[0])
    assert (incident.closed_reason, mute.by, mute.mute.site, mute.mute.reason) == ("muted", "kim", ["A"], "new router")
    assert [each["text"].partition(" by kim")[0] for each in receiver.documents()[2:]] == ["Acknowledged", "Muted"]


def test_without_the_setting_the_header_or_the_same_origin_nothing_changes(watched):
    url = watched.settings().health.page_url()
    right = {"X-Forwarded-User": "kim", "Origin": url.rstrip("/")}
    wrong = [{"Origin": right["Origin"]}, {"X-Forwarded-User": "kim"}, right | {"Sec-Fetch-Site": "cross-site"}]
    wrong += [right | {"Origin": each} for each in ("http://127.0.0.1:1", "null", "http://127.0.0.1:x")]
    for actions, attempts in (("false", [right]), ("true", wrong)):
        with running(watched, f"health.actions={actions}") as service:
            before = watched.stored("incidents")
            forms = {"ack": f"id={before[0].id}", "mute": "site=A&for=4h"}
            assert {get(url + x, body.encode(), **each)[0] for x, body in forms.items() for each in attempts} == {403}
            assert (get(f"{url}ack?{forms['ack']}", **right)[0], service.store.mutes.all()) == (405, [])
            assert watched.stored("incidents") == before
            assert get(url + "mute", b"site=Q&for=4h", **right)[0] == (400 if actions == "true" else 403)


def test_total_loss_with_a_delay_of_zero_in_its_own_index_has_no_delay(site):
    frame = link(hours=34, step=10, packet_loss=0.0)
    site.load(frame.assign(delay=frame["delay"] * (frame["h"] < 30)).drop(columns="packet_loss"))
    site.load(change(frame, 30, 99, packet_loss=1).drop(columns="delay"))
    with running(site, f"health.port={servers.free_port()}") as service:
        (delay, _) = data_of(service.settings.health.page_url() + "pair?a=a&b=b")["plots"]
    assert min(delay["series"][0]["values"]) > 15


def test_a_backfill_of_the_production_mesh_is_shown_as_it_was(site, real_data):
    assert data.cli("load", real_data / "osg-2025/throughput.parquet", *site.flags()).returncode == 0
    backfill(site.settings(), *map(data.parse_time, ("2025-01-25", "2025-02-02")), 1)
    (net2,) = (x for x in site.indexed("incidents") if x.metrics and x.suspects[:1] == ["NET2-LHCONE"])
    assert (net2.detected_at < data.parse_time("2025-01-29") < net2.end, net2.closed_reason) == (True, "recovered")
    with served(*site.flags()) as url:
        then, now = (data_of(f"{url}?at=2025-{day}") for day in ("01-29T12:00", "02-02"))
    assert [net2.id in [each["id"] for each in x["places"]["rows"]] for x in (then, now)] == [True, False]
    assert "service" in now["pulse"]["health"]["problems"]
