import re

import pandas as pd
from playwright.sync_api import expect

from meshsift.jobs.pages.report import write_report
from meshsift.pipeline.replay import replay
from tests.support import data
from tests.support.browsing import axe_findings, opened
from tests.support.data import HOSTILE, change, link
from tests.support.standing import rates, scaled


def test_the_page_works_by_keyboard_and_keeps_hostile_names_as_text(browser, tmp_path):
    names = [*HOSTILE, "</script><img src=x onerror=alert(1)>", "@@style@@"]
    frame = pd.concat([change(link(name, f"d{n}"), 28 + 2 * n, 46, delay=10 + 9 * n) for n, name in enumerate(names)])
    mesh = data.mesh_of(pd.concat([frame, link("slow", step=360)]))
    write_report(
        tmp_path / "report.html", replay(mesh, data.settings(), memos=True), mesh, data.settings(), ["a <b>note</b>"]
    )
    with opened(browser, tmp_path / "report.html") as page:
        incidents = page.locator("#incidents tbody tr:visible")
        assert all(name.upper() in page.inner_text("#incidents") for name in names)
        assert "has 8 of the 15 points" in page.inner_text("#skipped")
        assert page.locator("main img, main b").count() == 0

        assert (page.locator(".grid .cell").count(), page.locator(".timeline").count()) == (7 * 7, 1)
        page.get_by_role("button", name="Since (UTC)").first.press("Enter")
        page.keyboard.press("Enter")
        assert names[0].upper() in incidents.first.inner_text()
        page.get_by_label("Search").fill("=cmd")
        assert incidents.count() == 1
        page.locator("#incidents .opener:visible").press("Enter")
        page.wait_for_selector(".roc svg")
        chart = page.text_content("[data-drawing=series]")
        assert all(text in chart for text in ("delay (ms)", "time (UTC)", "referent", "subject", "interval"))
        assert page.locator(".series .scatterlayer .point").count() > 300
        assert "delay: 100%" in page.inner_text(".why")

        page.get_by_label("Search").fill("")
        page.locator("#matrix a").first.press("Enter")
        expect(page.locator("#findings tbody tr:visible")).to_have_count(1)


def test_a_chosen_site_comes_first_and_a_daily_link_is_plotted_with_its_past(browser, tmp_path):
    frame = scaled(rates(["uc", "uiuc", "b", "c", "d", "e"], days=22), 0.1, since=10, until=13, src="uc")
    frame = scaled(frame, 0.02, since=17, until=20, src="uiuc")
    mesh = data.mesh_of(frame[frame["h"] % 24 == 0])
    write_report(path := tmp_path / "a.html", replay(mesh, data.settings(), memos=True), mesh, data.settings(), [])
    with opened(browser, path) as page:
        rows = page.locator("#incidents tbody tr:visible")
        assert "from UIUC" in rows.first.inner_text()
        page.locator(".timeline a", has_text=re.compile("^UCUC$")).click()
        expect(rows.first).to_contain_text("from UC")
        expect(rows.last).to_contain_text("from UIUC")
        page.locator("#findings .opener:visible").first.click()
        page.wait_for_selector(".series svg")
        assert page.locator(".series .scatterlayer .point").count() > 10

        page.get_by_label("Search").fill("uc")
        expect(page.locator("#chosen")).to_be_hidden()
        expect(rows.first).to_contain_text("from UC")
        page.get_by_label("Still open").check()
        expect(page.locator("#incidents .nothing")).to_be_visible()
        page.locator(".timeline a", has_text=re.compile("^UIUCUIUC$")).click()
        expect(rows.first).to_contain_text("from UIUC")
        assert axe_findings(page) == []


def test_a_report_of_stored_results_claims_nothing_that_is_not_known(tmp_path):
    pd.concat([link(), link("slow", step=360), link("late").query("h > 40")]).drop(columns="h").to_parquet(
        tests := tmp_path / "tests.parquet"
    )
    flags = data.flags(f"state_dir={tmp_path / 'state'}", "mlflow.enabled=false")
    assert "skipped slow" in data.cli("detect", tests, "--store", *flags).stderr
    report = ("report", "--data", tests, "--output", path := tmp_path / "report.html", *flags)

    assert data.cli(*report).returncode == 0
    assert "do not say which series were skipped" in path.read_text()
    assert "3 links watched" in path.read_text()
    assert data.cli(*report, "--to", data.at(30)).returncode == 0
    assert "2 links watched" in path.read_text()
    for period in (("--from", "2027-03-02"), ("--to", "2025-03-04")):
        refused = data.cli(*report, *period)
        assert refused.returncode == 2
        assert "the results run from 2026-03-02 01:00" in refused.stderr


def test_a_search_puts_a_sites_closed_incident_before_the_open_ones_of_its_lone_links(browser, tmp_path):
    frame = data.mesh("abcde", hours=60, step=10)
    frame = change(frame, 28, 34, frame["src"] == "c", delay=15)
    frame = change(frame, 50, 99, (frame["src"] == "a") & (frame["dest"] == "c"), delay=40)
    write_report(path := tmp_path / "a.html", data.run(frame), None, data.settings(), [])
    with opened(browser, path) as page:
        headlines = page.locator("#incidents .opener:visible")
        expect(headlines).to_have_text(["Higher delay from A to C", "Higher delay from C"])
        page.get_by_label("Search").fill("c")
        expect(headlines).to_have_text(["Higher delay from C", "Higher delay from A to C"])
