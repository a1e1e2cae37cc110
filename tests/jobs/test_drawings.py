"""The drawings in Chromium: what they show, the keyboard, what outlives a refresh, and the layout of paths."""

import re
from itertools import combinations

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support import data
from tests.support.browsing import axe_findings, visiting
from tests.support.data import HOSTILE, change
from tests.support.desk import data_of, served

HOSTS = [f"h{number:02}" for number in range(30)]
PHONE = 390
HOURS = 40


def ring():
    """Return links from each host to the next three. H00 is slow, H10 falls silent, and H20's clock is wrong."""
    links = [
        data.link(src, HOSTS[(number + step) % len(HOSTS)], hours=HOURS, step=15, seed=3 * number + step)
        for number, src in enumerate(HOSTS)
        for step in (1, 2, 3)
    ]
    frame = pd.concat(links, ignore_index=True)
    frame = change(frame, 30, 99, frame["src"] == "h00", delay=15)
    frame = change(frame, 0, 99, frame["src"] == "h20", delay=-25)
    frame = change(frame, 0, 99, frame["src"] == "h25", delay=100)
    frame = frame[(frame["src"] != "h10") | (frame["h"] < 30)]
    frame = frame.assign(hops="gw." + frame["src"] + " core gw." + frame["dest"] + ".in")
    return frame.replace({"src_site": "H15", "dest_site": "H15"}, HOSTILE[0])


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    path = tmp_path_factory.mktemp("drawings") / "mesh.parquet"
    ring().to_parquet(path)
    with served(path, "--set", "floors=[{delay_ms: 50}]") as address:
        yield address


def cell(page, text):
    return page.locator(".grid .cell").filter(has_text=re.compile(f"^{re.escape(text)}"))


def focused_title(page):
    return page.evaluate("document.activeElement.querySelector('title')?.textContent")


def in_module(page, name, function, argument):
    """Call a function of the page with one of the drawings' modules and an argument."""
    script = f"""async (argument) => {{
        const pageScript = document.querySelector("script[type=module]").src;
        return ({function})(await import(new URL("drawings/{name}.js", pageScript)), argument);
    }}"""
    return page.evaluate(script, argument)


def redraw_from_fresh_markup(page):
    """Replace the drawings by what the server sends, and draw them, as a refresh of the page does."""
    refresh = """async ({ drawAll, disposeAll }) => {
        const fresh = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
        const main = document.querySelector("main");
        disposeAll(main);
        main.replaceChildren(...fresh.querySelector("main").childNodes);
        drawAll(main, { site: () => "#", pair: () => "#", incident: () => "#", time: () => "#" });
    }"""
    in_module(page, "index", refresh, None)


def test_a_silent_hosts_links_are_silent_on_every_page_and_lead_to_the_incident(url, browser):
    (silence,) = (row for row in data_of(url)["places"]["rows"] if row["summary"].startswith("No measurements"))
    with visiting(browser) as page:
        page.goto(url)
        expect(cell(page, "H10 to H11")).to_have_text("H10 to H11: silent")
        expect(cell(page, "H09 to H10")).to_have_text("H09 to H10: well")
        page.goto(url + "site?name=H10")
        expect(page.get_by_role("row").filter(has_text="h10 → h11")).to_contain_text("delay silent")
        expect(page.locator("main")).to_contain_text("0 of 3 unwell (0%), 3 silent")
        page.goto(url + "link?src=h10&dest=h11")
        assert "Not flagged" not in page.inner_text("main")
        page.get_by_role("link", name="Its incident").click()
        assert silence["id"] in page.url


@pytest.mark.parametrize(("drawing", "first"), [(".site-grid", "H00 to H0"), (".timeline", "H00")])
def test_a_drawing_is_one_tab_stop(url, browser, drawing, first):
    with visiting(browser) as page:
        page.goto(url)
        page.locator(f"{drawing} [tabindex='0']").focus()
        assert focused_title(page).startswith(first)
        page.keyboard.press("ArrowDown")
        left_at = focused_title(page)
        for away, back in (("Tab", "Shift+Tab"), ("Shift+Tab", "Tab")):
            page.keyboard.press(away)
            assert page.locator(f"{drawing}:focus-within").count() == 0
            page.keyboard.press(back)
            assert focused_title(page) == left_at


def test_the_arrow_keys_move_through_the_grid_and_enter_opens_the_pair(url, browser):
    with visiting(browser) as page:
        page.goto(url)
        rows = page.locator(".row-names title").all_text_contents()
        columns = page.locator(".grid > a > title").all_text_contents()
        page.locator(".site-grid [tabindex='0']").focus()
        steps = [
            ("ArrowRight", f"{rows[0]} to {columns[1]}:"),
            ("ArrowUp", columns[1]),
            ("ArrowUp", columns[1]),
            ("ArrowDown", f"{rows[0]} to {columns[1]}:"),
            ("ArrowDown", f"{rows[1]} to {columns[1]}:"),
            ("End", f"{rows[1]} to {columns[-1]}:"),
            ("Home", rows[1]),
            ("ArrowRight", f"{rows[1]} to {columns[0]}:"),
        ]
        for key, title in steps:
            page.keyboard.press(key)
            assert focused_title(page).startswith(title), key
        expect(page.locator(".readout").first).to_have_text(focused_title(page))
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(f"{rows[1]} and {columns[0]}")


def test_a_readers_choices_and_focus_outlive_a_refresh(url, browser):
    with visiting(browser, PHONE) as page:
        page.goto(url)
        names = page.locator(".row-names a")
        expect(names.first).to_have_text(re.compile("H00"))
        assert names.count() < len(HOSTS)
        page.get_by_role("button", name="Show all 30 sites").click()
        tab = page.get_by_role("button", name="delay, IPv4 (3)")
        tab.press("Enter")
        expect(tab).to_be_focused()

        redraw_from_fresh_markup(page)
        expect(tab).to_be_focused()
        expect(tab).to_have_attribute("aria-pressed", "true")
        expect(names).to_have_count(len(HOSTS))

        cell(page, "H10 to H12").focus()
        redraw_from_fresh_markup(page)
        assert focused_title(page) == "H10 to H12: silent"
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE


@pytest.mark.parametrize("width", [1280, PHONE])
def test_every_measured_value_has_its_number_and_its_floor(url, browser, width):
    numbers_that_do_not_fit = """(cells) => cells.filter((cell) => {
        const number = cell.querySelector("text").getBoundingClientRect();
        return !number.width || number.height < 11 || number.width > cell.querySelector("rect").getBBox().width;
    }).length"""
    with visiting(browser, width) as page:
        page.goto(url + "?values=delay&ip=4")
        cells = page.locator(".values .cell")
        expect(cells).to_have_count(3 * len(HOSTS))
        assert cells.evaluate_all(numbers_that_do_not_fit) == 0
        assert page.evaluate("document.documentElement.scrollWidth") == width
        expect(page.locator("[data-drawing=values]")).to_contain_text("The floor is 50.0 ms.")
        expect(cell(page, "H25 to H26")).to_contain_text("outside its floor of 50.0 ms")
        expect(cell(page, "H05 to H06")).to_contain_text("within its floor of 50.0 ms")

        below_zero = cell(page, "H20 to H21")
        expect(below_zero).to_contain_text("a clock is wrong")
        expect(below_zero.locator("rect")).to_have_css("fill", 'url("#hatched")')

        page.locator(".site-grid").evaluate("(grid) => grid.scrollTo(500, 0)")
        assert page.locator(".row-names").bounding_box()["x"] == page.locator(".site-grid").bounding_box()["x"]


def luminance(colour):
    """Return the relative luminance of a colour such as "rgb(1, 2, 3)", as WCAG defines it."""
    channels = [int(number) / 255 for number in re.findall(r"\d+", colour)[:3]]
    red, green, blue = (part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4 for part in channels)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_colours_of_one_legend_differ_in_lightness(url, browser, scheme):
    legends = [
        ["untested", "well", "standing", "unwell", "badly-unwell"],
        [f"heat-{shade}" for shade in range(5)],
        [f"value-{shade}" for shade in range(5)],
    ]
    with visiting(browser, color_scheme=scheme) as page:
        page.goto(url)
        for names in legends:
            colours = in_module(page, "charts", "({ colour }, names) => names.map(colour)", names)
            for darker, lighter in combinations(sorted(map(luminance, colours)), 2):
                assert (lighter + 0.05) / (darker + 0.05) > 1.18, names


def test_a_chart_follows_the_colour_scheme_and_the_width(url, browser):
    with visiting(browser, color_scheme="light") as page:
        page.goto(url + "link?src=h00&dest=h01")
        sample = page.locator(".series .point").first
        expect(sample).to_have_css("fill", "rgb(11, 95, 165)")
        page.emulate_media(color_scheme="dark")
        expect(sample).to_have_css("fill", "rgb(108, 180, 245)")
        page.set_viewport_size({"width": PHONE, "height": 800})
        page.wait_for_function(f"() => document.querySelector('.series svg').clientWidth < {PHONE}")


def test_axe_finds_nothing_serious_in_any_drawing_on_a_wide_dark_screen(url, browser):
    """The tests of the pages check a wide light screen and a dark phone."""
    (slow,) = (row for row in data_of(url)["places"]["rows"] if row["summary"].startswith("Delay"))
    drawing_by_page = {
        "": ".timeline",
        "?values=delay&ip=4": ".values",
        f"incident?id={slow['id']}": ".strip",
        "pair?a=H00&b=H01": ".graph",
    }
    with visiting(browser, color_scheme="dark") as page:
        for path, drawing in drawing_by_page.items():
            page.goto(url + path)
            expect(page.locator(drawing).first).to_be_visible()
            assert axe_findings(page) == [], path


def test_a_row_of_a_sites_timeline_leads_to_the_pair_whatever_its_name(url, browser):
    with visiting(browser) as page:
        page.goto(url + "site?name=H14")
        page.locator(".timeline a").filter(has_text=HOSTILE[0]).click()
        expect(page.locator("h1")).to_have_text(f"H14 and {HOSTILE[0]}")


@pytest.fixture(scope="module")
def any_page(url, browser):
    with visiting(browser) as page:
        page.goto(url + "audit")
        yield page


@pytest.mark.parametrize(
    ("paths", "columns"),
    [
        pytest.param(["AecwB", "BwceA", "DwceA"], ["A", "e", "c", "w", "BD"], id="the way back is mirrored"),
        pytest.param(["AxB", "AxyzC"], ["A", "x", "y", "z", "BC"], id="destinations stand last"),
        pytest.param(["AxyxzB"], ["A", "x", "y", "z", "B"], id="a routing loop is drawn once"),
        pytest.param(["AxB", "ByA"], ["AB", "xy", "BA"], id="a site is both a source and a destination"),
        pytest.param(["AB"], ["A", "B"], id="no hop answered"),
    ],
)
def test_each_hop_stands_right_of_those_that_lead_to_it(any_page, paths, columns):
    layout = """({ columnsOf, ordered }, paths) =>
        columnsOf(ordered(paths)).map((nodes) => nodes.map((node) => node.name).join(""))"""
    assert in_module(any_page, "path_layout", layout, [list(path) for path in paths]) == columns


def test_names_that_begin_alike_are_still_told_apart_when_they_are_shortened(any_page):
    names = ["UKI-NORTHGRID-LANCS-HEP", "UKI-NORTHGRID-LIV-HEP", "UKI-NORTHGRID-MAN-HEP", "PIC"]
    labels = in_module(any_page, "text", "({ distinctLabels }, names) => distinctLabels(names, 80)", names)
    assert len(set(labels)) == len(names)
    assert labels[0].startswith("UKI…LAN")
    assert labels[-1] == "PIC"
