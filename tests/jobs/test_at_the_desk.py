"""What an operator does on the pages through a day, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import data, servers
from tests.support.browsing import visiting
from tests.support.data import at, hour
from tests.support.desk import data_of, get, running, served

KIM = {"X-Forwarded-User": "kim"}


@pytest.fixture(scope="module")
def osg(real_data):
    with served(real_data / "osg-2025/throughput.parquet") as url:
        yield url


def test_the_address_holds_the_full_time_and_the_pages_own_spelling_is_read(osg, browser):
    with visiting(browser) as page:
        page.goto(osg)
        for typed, day in (("03:00", "2025-02-14"), ("2025-02-08 03:00 UTC", "2025-02-08")):
            page.get_by_label("Time (UTC)").fill(typed)
            page.keyboard.press("Enter")
            expect(page.locator("#when")).to_contain_text(f"As it was at {day} 03:00")
            assert f"at={day}" in page.url


def test_a_past_pair_has_only_its_own_incidents_and_says_what_was_found_later(osg, browser):
    path = "pair?a=NET2-LHCONE&b=UTA_SWT2-LHCONE&at=2025-02-04T03:00"
    with visiting(browser) as page:
        page.goto(osg + path)
        expect(page.locator("main")).to_contain_text("Found later")
    shown = data_of(osg + path)
    for row in (row for name in ("lone", "closed", "later") for row in shown[name]["rows"] if not row["suspects"]):
        assert {"NET2-LHCONE", "UTA_SWT2-LHCONE"} <= {*data_of(f"{osg}incident?id={row['id']}")["incident"]["sites"]}


def test_the_worst_incident_is_on_the_first_screen_and_a_few_keys_away(osg, browser):
    with visiting(browser, 1920, 1080) as page:
        page.goto(osg + "?at=2025-01-29T12:00")
        first = page.locator("main a[href^=incident]").first
        assert first.bounding_box()["y"] < 400
        for _ in range(20):
            page.keyboard.press("Tab")
            if first.evaluate("(node) => node === document.activeElement"):
                return
        pytest.fail("the first incident is over 20 keys away")


def test_on_a_phone_names_differ_and_the_grid_scrolls(osg, browser):
    with visiting(browser, 390) as page:
        page.goto(osg)
        names = page.locator(".timeline a text").all_text_contents()
        assert len(set(names)) == len(names) > 10
        assert page.locator(".grid .cell rect").first.bounding_box()["width"] >= 8
        for path in ("", "review", "review?site=NET2-LHCONE", "site?name=NET2-LHCONE&around=2025-01-29"):
            page.goto(osg + path)
            assert page.evaluate("document.documentElement.scrollWidth") == 390, path


def test_search_takes_names_as_people_write_them(osg):
    for text in ("net2,+uta", "net2+to+uta"):
        assert data_of(f"{osg}search?q={text}")["pairs"] == [["NET2-LHCONE", "UTA_SWT2-LHCONE"]]
    assert len(data_of(osg + "search?q=uki+net2")["pairs"]) == 6
    assert data_of(osg + "search?q=uta-swt2")["sites"] == ["UTA_SWT2-LHCONE"]


def test_the_review_leads_to_a_sites_sheet_its_comparison_and_a_ticket_to_copy(osg, browser):
    with visiting(browser, permissions=["clipboard-read", "clipboard-write"]) as page:
        page.goto(osg + "review?from=2025-01-27&to=2025-02-03")
        page.get_by_role("link", name="NET2-LHCONE").click()
        expect(page.locator(".lead")).to_contain_text("NET2-LHCONE was degraded for")
        with page.expect_download() as download:
            page.get_by_role("link", name="As a file").click()
        assert "NET2-LHCONE was degraded for" in download.value.path().read_text()
        page.get_by_role("link", name="Its page").click()
        page.get_by_label("A change on").fill("2025-01-27")
        page.get_by_label("that lasted until").fill("2025-02-01")
        page.get_by_role("button", name="Compare").click()
        expect(page.locator("main")).to_contain_text("Got worse")
        page.get_by_role("link", name=re.compile(r"^Lower throughput to and from NET2")).last.click()
        expect(page.locator("main")).to_contain_text("only partly recovered")
        page.wait_for_load_state()  # The button does nothing until the page's script has run.
        page.get_by_text("Text for a ticket").click()
        page.get_by_role("button", name="Copy").click()
        expect(page.locator("main")).to_contain_text("Copied.")
        assert "pscheduler task throughput --source" in page.evaluate("navigator.clipboard.readText()")


def test_an_archive_without_new_data_gets_a_banner_that_stays_in_sight(site, browser):
    site.load(data.mesh(hours=30, step=10))
    with running(site, f"health.port={servers.free_port()}", until=29) as service, visiting(browser, 800, 300) as page:
        service.catch_up(hour(38))
        page.goto(service.settings.health.page_url())
        page.evaluate("scrollTo(0, 9999)")
        expect(page.locator("#banner")).to_contain_text("No new measurements")
        expect(page.locator("#banner")).to_be_in_viewport()
        assert "no new data" in page.title()


def test_a_past_pair_says_that_it_could_not_read_the_archive(watched, browser, proxy):
    front = proxy(watched.url)
    with running(watched, f"archive.url={front.url}") as service, visiting(browser) as page:
        for path in service.settings.state_dir.glob("cache.db*"):
            path.unlink()
        front.fault = lambda *_: (503, b"{}")
        page.goto(service.settings.health.page_url() + "pair?a=A&b=B")
        expect(page.locator("main")).to_contain_text("The traceroutes could not be read")


def test_a_refresh_or_a_resize_keeps_the_note_the_focus_and_the_open_ticket(watched, browser):
    with running(watched, "health.actions=true") as service, visiting(browser, extra_http_headers=KIM) as page:
        page.clock.install()
        page.goto(service.settings.health.page_url(next(x.id for x in watched.stored("incidents") if x.suspects)))
        page.get_by_text("Text for a ticket").click()
        page.get_by_label("Note").fill("half a")
        service.catch_up(hour(40))
        page.clock.fast_forward(16_000)
        expect(page.locator("main")).to_contain_text("Closed (recovered)")
        page.set_viewport_size({"width": 600, "height": 900})
        page.clock.fast_forward(1000)
        page.keyboard.type(" thought")
        expect(page.get_by_label("Note")).to_have_value("half a thought")
        expect(page.get_by_label("Text for a ticket")).to_be_visible()


def test_the_order_and_the_length_of_a_table_stay_across_a_refresh(osg, browser):
    with visiting(browser) as page:
        page.clock.install()
        page.goto(osg + "site?name=NET2-LHCONE")
        table = page.locator("[data-table=links]")
        table.get_by_role("button", name="Throughput, latest").click()
        table.get_by_role("button", name="Show more").click()
        before = table.locator("tbody tr:visible").all_inner_texts()
        page.locator("main").evaluate("(main) => { main.dataset.stamp = 'stale'; }")
        page.clock.fast_forward(16_000)
        expect(page.locator("main")).not_to_have_attribute("data-stamp", "stale")
        assert len(before) == 45
        assert table.locator("tbody tr:visible").all_inner_texts() == before


def test_a_double_click_makes_one_mute_which_shows_at_once_everywhere(watched, browser):
    with running(watched, "health.actions=true") as service, visiting(browser, extra_http_headers=KIM) as page:
        url, id = service.settings.health.page_url(), next(x.id for x in watched.stored("incidents") if x.suspects)
        page.goto(url + "site?name=A")
        page.get_by_label("Reason").fill("new router")
        page.get_by_role("button", name="Mute A").dblclick()
        expect(page.locator("#said")).to_contain_text("will be muted")
        assert get(url + "mute", b"site=A&for=4h&reason=new+router", **KIM, Origin=url.rstrip("/"))[0] == 200
        assert len(service.store.mutes.all()) == 1
        for path in ("", f"incident?id={id}", "pair?a=A&b=B", "link?src=a&dest=b"):
            page.goto(url + path)
            expect(page.locator("main")).to_contain_text(re.compile("Muted by kim: .*until.*Reason: new router"))
        service.catch_up(hour(34))
        assert "and muted since" in data_of(f"{url}ticket?id={id}")["ticket"]
        page.get_by_role("button", name="Unmute").click()
        expect(page.locator("main")).not_to_contain_text("Muted by")


def test_both_notes_stay_an_old_page_cannot_acknowledge_a_new_spell_and_spells_add_up(watched, browser):
    with running(watched, "health.actions=true") as service, visiting(browser, extra_http_headers=KIM) as page:
        url = service.settings.health.page_url(next(x.id for x in watched.stored("incidents") if x.suspects))
        page.route("**/pulse*", lambda route: route.abort())  # The page must stay old, however long the ticks take.
        page.goto(url)
        for note in ("first", "second"):
            page.get_by_label("Note").fill(note)
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator(".marked", has_text=note)).to_have_count(1)
        expect(page.locator(".marked", has_text="first")).to_have_count(1)
        service.catch_up(hour(52))
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#said")).to_contain_text("has come back")
        page.reload()
        expect(page.locator("main")).to_contain_text(re.compile(r"1[12](\.\d)? h in 2 spells"))
        page.goto(f"{url}&at={at(33)}")
        assert page.get_by_role("button", name="Acknowledge").count() == 0
