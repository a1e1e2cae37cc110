"""A study's report draws its series, scores and flagged windows, hides no spike, and keeps names as text."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from meshsift.conf import InputError
from meshsift.conf.times import DAY, HOUR, MINUTE, parse_time
from meshsift.jobs.commands.arguments import AskedPeriod, OutputFormat
from meshsift.jobs.commands.study import StudyInput, run_study_command
from meshsift.jobs.commands.study_tables import print_study
from meshsift.jobs.pages.study_report import write_study_report
from meshsift.jobs.pages.study_report.charts import timeline_of
from meshsift.jobs.pages.study_report.score_charts import score_charts
from meshsift.jobs.pages.study_report.series_charts import series_charts
from meshsift.jobs.pages.study_report.thinning import thinned
from meshsift.models.classifiers.network import Engine
from meshsift.pipeline.records.scores import DetectorScore, Importance, RocPoint
from meshsift.pipeline.records.study import StudyWindow
from meshsift.pipeline.studies.question import Question
from meshsift.pipeline.studies.series import Series, StudyMetric
from meshsift.pipeline.studies.study import Study
from tests.support import data
from tests.support.browsing import axe_findings, opened

START = parse_time("2026-03-01")
TIMES = START + np.arange(0, 2 * DAY, MINUTE)
HOSTILE = "</script><img src=x onerror=alert(1)><b>rate</b>"
FLAGGED_HOURS = (30, 31, 40)


def window_ending(hour):
    end = START + hour * HOUR
    accuracy = 0.99 if hour in FLAGGED_HOURS else 0.95
    adaboost = DetectorScore(
        "adaboost", accuracy, 0.97, flagged=accuracy > 0.97, accuracy=accuracy, chance_threshold=0.97
    )
    return StudyWindow(
        subject_start=end - HOUR,
        subject_end=end,
        referent_start=end - 25 * HOUR,
        classifier="adaboost",
        auc=0.5 + hour / 100 if hour in FLAGGED_HOURS else 0.5,
        rank_auc=0.95,
        accuracy=accuracy,
        chance_threshold=0.97,
        importances=[Importance(HOSTILE, 0.7), Importance("link 0", 0.3)],
        roc=[RocPoint(0, 0), RocPoint(0.1, 0.9), RocPoint(1, 1)],
        detectors=[adaboost, DetectorScore("dta", 1e6 if hour == 40 else 2, 5, flagged=hour == 40)],
    )


def study_with(cut=None):
    """Return a study of nine delays, of which a later one is noisier, and one extra series."""
    noise = np.random.default_rng(0).normal(size=len(TIMES))
    series = [Series(f"link {number}", TIMES, 20 + number * noise, StudyMetric.DELAY) for number in range(9)]
    series.append(Series(HOSTILE, TIMES, noise))
    windows = [window_ending(hour).judged(cut) for hour in range(25, 49)]
    return Study(Question(site=HOSTILE, cut=cut), series, windows, Engine("torch", "cuda"), [f"{HOSTILE} is left out."])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.html"
    write_study_report(study_with(cut=0.75), path)
    return path


def test_thinning_keeps_every_spike_and_dip_and_draws_no_line_across_a_gap():
    times = np.delete(np.arange(10_000) * MINUTE, slice(4000, 5000))
    values = np.random.default_rng(0).normal(size=len(times))
    values[37::500] = 100
    values[38::500] = -100
    kept_times, kept_values = thinned(times, values, slice_count=100)

    assert len(kept_times) <= 201
    assert set(times[np.abs(values) == 100]) <= set(kept_times)
    (gap,) = np.flatnonzero(np.isnan(kept_values))
    assert kept_times[gap - 1] < 4000 * MINUTE < 5000 * MINUTE <= kept_times[gap + 1]


def test_a_thinned_series_that_never_moves_is_one_unbroken_line():
    _, kept_values = thinned(TIMES, np.zeros(len(TIMES)), slice_count=100)
    assert not np.isnan(kept_values).any()


def test_the_important_series_is_drawn_before_those_that_only_move_and_the_rest_are_named():
    study = study_with()
    drawn = series_charts(study, timeline_of(study.windows))
    delays, extra = drawn.charts
    assert [line.name for line in delays.lines] == ["link 0", "link 8", "link 7", "link 6"]
    assert (delays.title, delays.caption) == ("Delay (ms)", "4 of 9")
    assert [line.name for line in extra.lines] == [HOSTILE]
    assert sorted(drawn.left_out) == [f"link {number}" for number in range(1, 6)]


def test_a_classifier_that_is_judged_by_its_auc_has_that_drawn_as_well_as_its_accuracy():
    by_auc = DetectorScore("adaboost", 0.6, 0.55, flagged=True, accuracy=0.9, chance_threshold=1)
    study = replace(study_with(), windows=[replace(window_ending(30), detectors=[by_auc])])
    drawn = [[line.values for line in chart.lines] for chart in score_charts(study) if chart.title == "AdaBoost"]
    assert drawn == [[[0.9], [1]], [[0.6], [0.55]]]


def test_flagged_hours_in_a_row_are_shaded_as_one():
    shaded = timeline_of(study_with().windows).flagged
    assert [((start - START) / HOUR, (end - START) / HOUR) for start, end in shaded] == [(29, 31), (39, 40)]


def test_the_page_draws_the_figures_and_shows_names_as_text(report, browser):
    with opened(browser, report) as page:
        expect(page.locator("h1")).to_have_text(f"Study of {HOSTILE}")
        expect(page.locator("#overview")).to_contain_text("3 of 24 scored windows flagged")
        expect(page.locator("#series .shapelayer path")).to_have_count(2)
        expect(page.locator("#scores .legend")).to_contain_text(["cut at 0.75", "chance threshold", "threshold"])
        expect(page.locator("#scores h3").last).to_contain_text("logarithmic")
        expect(page.locator("#cuts tr", has_text="asked for").locator("td")).to_have_text(["3", "12.5%", "3"])
        expect(page.locator("#notes")).to_contain_text("“torch”, on the device “cuda”")

        expect(page.locator("[aria-expanded=true]")).to_have_text("2026-03-02 15:00 to 16:00 UTC")
        expect(page.locator(".unfolded .roc .point")).to_have_count(3)
        expect(page.locator(".unfolded .why")).to_contain_text(f"{HOSTILE}: 70%")
        expect(page.locator("main img, main b")).to_have_count(0)


def test_a_zoom_reaches_every_chart_and_a_line_can_be_hidden(report, browser):
    def time_ranges():
        charts = page.locator("[data-zoom-group=whole] .canvas")
        return set(charts.evaluate_all("charts => charts.map(chart => chart.layout.xaxis.range.join())"))

    with opened(browser, report) as page:
        delays = page.locator("#series .canvas").first
        box = delays.bounding_box()
        whole = time_ranges()
        page.mouse.move(box["x"] + 200, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 50, steps=3)
        page.mouse.up()
        expect(page.locator("#scores [data-range]")).to_have_count(3)
        zoomed = time_ranges()
        assert len(zoomed) == 1
        assert zoomed != whole

        page.get_by_label("link 8").uncheck()
        expect(delays.locator(".js-line")).to_have_count(3)
        assert time_ranges() == zoomed

        page.mouse.dblclick(box["x"] + 200, box["y"] + 50, delay=20)
        expect(page.locator("#scores [data-range*='2026-03-03']")).to_have_count(3)
        assert len(time_ranges()) == 1


@pytest.mark.parametrize(("width", "scheme"), [(1400, "light"), (360, "dark")])
def test_the_page_fits_its_screen_and_axe_finds_nothing(report, browser, width, scheme):
    with opened(browser, report) as page:
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(color_scheme=scheme)
        expect(page.locator(".unfolded .roc .point")).to_have_count(3)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert axe_findings(page) == []


def test_a_study_that_scored_nothing_says_so(tmp_path, browser):
    window = StudyWindow(subject_start=START + DAY, subject_end=START + DAY + HOUR, referent_start=START)
    series = [Series("one sample", TIMES[:1], np.zeros(1)), Series("too late", TIMES[-1:], np.ones(1))]
    write_study_report(Study(Question(host="a"), series, [window], None, []), tmp_path / "study.html")
    with opened(browser, tmp_path / "study.html") as page:
        expect(page.locator("#overview")).to_contain_text("1 not scored")
        expect(page.locator("#scores")).to_contain_text("No window could be scored")
        expect(page.locator("#series .point")).to_have_count(1)
        expect(page.locator("#series summary")).to_have_text("1 not drawn")


def test_the_command_writes_over_its_own_report_and_refuses_any_other_file_before_it_trains(tmp_path):
    measurements = tmp_path / "link.csv"
    data.change(data.link(hours=30), 28, 30, delay=10).to_csv(measurements, index=False)
    settings = data.settings(f"state_dir={tmp_path / 'state'}", "detectors=adaboost")
    given = StudyInput(files=[measurements], extra_files=[], period=AskedPeriod(None, None))

    def study(report, cut=None):
        run_study_command(settings, Question(host="a", cut=cut), given, OutputFormat.JSONL, report=report)

    for path, reason in ((measurements, "holds something else"), (tmp_path / "no/study.html", "does not exist")):
        with pytest.raises(InputError, match=reason):
            study(path)
    assert not (tmp_path / "state").exists()

    path = tmp_path / "study.html"
    study(path)
    assert "a → b: delay (" in path.read_text()
    study(path, cut=1)
    assert "No window was flagged" in path.read_text()


def test_the_printed_table_dates_the_end_of_a_subject_that_was_lengthened_to_days(capsys):
    window = replace(window_ending(40), subject_start=START + 4 * HOUR, lengthened=True, flagged=True)
    print_study(Study(Question(host="a"), [], [window], None, []), OutputFormat.TABLE)
    assert "2026-03-01 04:00 to 2026-03-02 16:00" in capsys.readouterr().out
