"""Words a review for people, as a sheet that can be shown as text, as an HTML file and on the pages.

A sheet is JSON, since the pages and the webhooks get it as it is. It has a `title`, a `lead`, `parts` and `notes`.
Each part has a `title`, and either the `items` of a list or the `columns` and `rows` of a table.
"""

import textwrap
from collections.abc import Iterator, Sequence
from importlib.resources import files

from jinja2 import Template

from ..measurements.mesh import METRICS
from ..records import wording
from ..records.encoding import Json
from ..records.vocabulary import Metric, Side
from .figures import SIDES, ReviewedIncident, SiteFigures, SiteReview
from .sites import Review

RANKING = ("Site", "Degraded", "Silent", "Period before", "Sends", "Receives", "Standing problems")
_MEANING = (
    "A site is degraded while an incident names it, and silent while its tests give no results. "
    "Planned downtime does not count."
)
_MOST_LISTED = 15
_WHOLE_HOURS_FROM = 10  # Fewer hours than this are shown with a decimal.
_MAIL_WIDTH = 78


def _hours(hours: float | None) -> str:
    if hours is None:
        return "unknown"
    if 0 < hours < _WHOLE_HOURS_FROM:
        return f"{hours:,.1f} h"
    return f"{hours:,.0f} h"


def _level(level: float | None, metric: Metric) -> str:
    return "-" if level is None else wording.quantity(level, metric)


def _change(level: float | None, before: float | None, metric: Metric) -> str:
    """Write how a level has moved: throughput in percent, delay in ms, and loss in percentage points."""
    if level is None or before is None:
        return "-"
    if metric == "throughput":
        return f"{level / before - 1:+.0%}" if before else "-"
    if metric == "delay":
        return f"{level - before:+.1f} ms"
    if level == before:
        return "none"
    return f"{100 * (level - before):+.2g} points"


def _throughput_with_change(site: SiteReview, side: Side) -> str:
    """Write what the site sends or receives, such as "940 Mbit/s (+3%)"."""
    level = site.figures.levels["throughput", side]
    before = site.previous.levels["throughput", side]
    words = _level(level, "throughput")
    if level and before:
        words += f" ({_change(level, before, 'throughput')})"
    return words


def ranking_row(row: Json) -> list[str]:
    """Return a site's cells in the table of all sites, one for each title in `RANKING`."""
    site = SiteReview.from_json(row)
    kinds_of_problem = dict.fromkeys(problem.kind.replace("_", " ") for problem in site.figures.problems)
    return [
        site.site,
        _hours(site.figures.hours_degraded),
        _hours(site.figures.hours_silent),
        _hours(site.previous.total_hours),
        _throughput_with_change(site, Side.FROM),
        _throughput_with_change(site, Side.TO),
        ", ".join(kinds_of_problem),
    ]


def _trouble_in_words(site: str, figures: SiteFigures) -> str:
    """Write a sentence such as "CERN was degraded for 5.0 h and silent for 12 h."."""
    troubles = []
    if figures.hours_degraded:
        troubles.append(f"degraded for {_hours(figures.hours_degraded)}")
    if figures.hours_silent:
        troubles.append(f"silent for {_hours(figures.hours_silent)}")
    if not troubles:
        return f"No incident named {site}."
    return f"{site} was {' and '.join(troubles)}."


def _trend(hours: float, hours_before: float) -> str:
    if hours > hours_before:
        return "worse than"
    if hours < hours_before:
        return "better than"
    return "as in"


def _lead(site: SiteReview, site_count: int) -> str:
    """Write the first paragraph of a site's sheet: its bad hours, their trend and rank, and its standing problems."""
    hours = site.figures.total_hours
    hours_before = site.previous.total_hours
    if hours is None:
        return f"It is not known how long {site.site} was degraded or silent: it had no tests, or no ticks ran."
    sentences = [_trouble_in_words(site.site, site.figures)]
    if hours_before is not None and (hours or hours_before):
        sentences.append(f"That is {_trend(hours, hours_before)} the period before, which had {_hours(hours_before)}.")
    if hours:
        sentences.append(f"By those hours it is number {site.rank} of {site_count:,} sites.")
    if site.figures.problems:
        sentences.append(f"It has {wording.counted(len(site.figures.problems), 'standing problem')}.")
    return " ".join(sentences)


def _list_part(title: str, items: list[str]) -> Json:
    """Return a part with the first of the items, and a count of the rest."""
    shown = items[:_MOST_LISTED]
    if len(items) > _MOST_LISTED:
        shown.append(f"and {len(items) - _MOST_LISTED:,} more")
    return {"title": title, "items": shown}


def _table_part(title: str, columns: Sequence[str], rows: list[list[str]]) -> Json:
    return {"title": title, "columns": columns, "rows": rows}


def _incident_item(incident: ReviewedIncident) -> str:
    return f"{wording.moment(incident.start)} UTC, for {_hours(incident.hours)}: {incident.summary}"


def _level_rows(site: SiteReview) -> list[list[str]]:
    """Return a row for each metric and side that was measured in either period: both levels, and the change."""
    rows = []
    for metric in reversed(METRICS):
        for side in SIDES:
            level = site.figures.levels[metric, side]
            before = site.previous.levels[metric, side]
            if level is None and before is None:
                continue
            title = f"{wording.METRIC_NAMES[metric].capitalize()} {side} it"
            rows.append([title, _level(level, metric), _level(before, metric), _change(level, before, metric)])
    return rows


def site_sheet(row: Json, review: Review) -> Json:
    """Return the sheet of the site that has this row of the review. A part with nothing to say is left out."""
    site = SiteReview.from_json(row)
    incidents = [_incident_item(incident) for incident in site.figures.incidents]
    problems = [problem.summary for problem in site.figures.problems]
    levels = _level_rows(site)
    parts = []
    if incidents:
        parts.append(_list_part("Incidents: what got worse", incidents))
    if problems:
        parts.append(_list_part("Standing problems: what needs planned work", problems))
    if levels:
        parts.append(_table_part("Its typical link", ["", "This period", "Before", "Change"], levels))
    return {
        "title": f"Review of {site.site}, {wording.period(*review.period)}",
        "lead": _lead(site, site_count=len(review.rows)),
        "parts": parts,
        "notes": [*review.notes, _MEANING],
    }


def mesh_sheet(review: Review) -> Json:
    """Return the sheet that ranks all sites."""
    troubled = sum(bool(SiteFigures.from_json(row).total_hours) for row in review.rows)
    ranking = [ranking_row(row) for row in review.rows]
    return {
        "title": f"Review of the mesh, {wording.period(*review.period)}",
        "lead": f"{troubled:,} of {wording.counted(len(review.rows), 'site')} had hours that were degraded or silent.",
        "parts": [_table_part("Sites, the worst first", RANKING, ranking)],
        "notes": review.notes,
    }


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield the rows of a table as indented lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        yield "  " + "  ".join(cells).rstrip()


def _wrapped(text: str, bullet: str = "") -> list[str]:
    """Break a paragraph into lines that fit a mail, and never within a host's name."""
    return textwrap.wrap(
        text,
        _MAIL_WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _lines_of_part(part: Json) -> list[str]:
    lines = [part["title"]]
    if "rows" in part:
        lines += _aligned([part["columns"], *part["rows"]])
    else:
        for item in part["items"]:
            lines += _wrapped(item, bullet="  - ")
    return lines


def as_lines(sheet: Json) -> list[str]:
    """Return the sheet as lines of plain text, without its title."""
    lines = _wrapped(sheet["lead"])
    for part in sheet["parts"]:
        lines += ["", *_lines_of_part(part)]
    lines += ["", *_wrapped(" ".join(sheet["notes"]))]
    return [wording.printable(line) for line in lines]


def as_html(sheets: Sequence[Json], url: str | None = None) -> str:
    """Return the sheets as one HTML page. It has no script and its styles are inline, so a mail reader shows it too."""
    source = (files(__package__) / "sheet.html").read_text("utf-8")
    template = Template(source, autoescape=True, trim_blocks=True)
    return str(template.render(sheets=sheets, url=url))
