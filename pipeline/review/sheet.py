"""A review as people read it. One description is shown as text, as an HTML file and on the pages."""

import textwrap
from collections.abc import Iterator, Sequence
from importlib.resources import files

from jinja2 import Template

from ..measurements.mesh import METRICS
from ..records import wording
from ..records.encoding import Json
from .sites import SIDES, Review

RANKING = ("Site", "Degraded", "Silent", "Period before", "Sends", "Receives", "Standing problems")
_MOST_LISTED = 15
_WIDTH = 78  # of a mail


def _hours(hours: float | None) -> str:
    return "unknown" if hours is None else f"{hours:,.{int(0 < hours < 10)}f} h"


def _level(level: float | None, metric: str) -> str:
    return "-" if level is None else wording.quantity(level, metric)


def _change(level: float | None, before: float | None, metric: str) -> str:
    if level is None or before is None:
        return "-"
    if metric == "throughput":
        return f"{level / before - 1:+.0%}" if before else "-"
    return (
        f"{level - before:+.1f} ms"
        if metric == "delay"
        else f"{100 * (level - before):+.2g} points" * (level != before) or "none"
    )


def ranking_row(row: Json) -> list[str]:
    """Under RANKING."""
    degraded, silent, rates = row["previous_hours_degraded"], row["previous_hours_silent"], []
    for side in SIDES:
        level, before = row[f"throughput_{side}"], row[f"previous_throughput_{side}"]
        rates.append(
            _level(level, "throughput") + f" ({_change(level, before, 'throughput')})" * bool(level and before)
        )
    kinds = ", ".join(dict.fromkeys(each["kind"].replace("_", " ") for each in row["problems"]))
    hours = [_hours(row[name]) for name in ("hours_degraded", "hours_silent")]
    return [row["site"], *hours, _hours(None if degraded is None else degraded + silent), *rates, kinds]


def _lead(row: Json, found: Review) -> str:
    site, degraded, silent = row["site"], row["hours_degraded"], row["hours_silent"]
    if degraded is None:
        return f"It is not known how long {site} was degraded or silent: it had no tests, or no ticks ran."
    troubles = [f"{what} for {_hours(hours)}" for what, hours in (("degraded", degraded), ("silent", silent)) if hours]
    said = f"{site} was {' and '.join(troubles)}." if troubles else f"No incident named {site}."
    if (earlier := row["previous_hours_degraded"]) is not None and (
        earlier := earlier + row["previous_hours_silent"]
    ) + degraded + silent:
        trend = (
            "worse than" if degraded + silent > earlier else "better than" if degraded + silent < earlier else "as in"
        )
        said += f" That is {trend} the period before, which had {_hours(earlier)}."
    said += f" By those hours it is number {row['rank']} of {len(found.rows):,} sites." * bool(troubles)
    return said + f" It has {wording.counted(len(row['problems']), 'standing problem')}." * bool(row["problems"])


def _listed(title: str, items: list[str]) -> Json:
    rest = len(items) - _MOST_LISTED
    return {"title": title, "items": items[:_MOST_LISTED] + [f"and {rest:,} more"] * (rest > 0)}


def site_sheet(row: Json, found: Review) -> Json:
    """Each of its `parts` has a title, and `items` or else `columns` and `rows`."""
    levels = [
        [
            f"{wording.METRIC_NAMES[metric].capitalize()} {side} it",
            *(_level(x, metric) for x in pair),
            _change(*pair, metric),
        ]
        for metric in reversed(METRICS)
        for side in SIDES
        if (pair := (row[f"{metric}_{side}"], row[f"previous_{metric}_{side}"])) != (None, None)
    ]
    incidents = [
        f"{x['start'][:16].replace('T', ' ')} UTC, for {_hours(x['hours'])}: {x['summary']}" for x in row["incidents"]
    ]
    parts = [
        _listed("Incidents: what got worse", incidents),
        _listed("Standing problems: what needs planned work", [each["summary"] for each in row["problems"]]),
        {"title": "Its typical link", "columns": ["", "This period", "Before", "Change"], "rows": levels},
    ]
    meaning = (
        "A site is degraded while an incident names it, and silent while its tests give no results. "
        "Planned downtime does not count."
    )
    return {
        "title": f"Review of {row['site']}, {wording.period(*found.period)}",
        "lead": _lead(row, found),
        "parts": [each for each in parts if each.get("items") or each.get("rows")],
        "notes": [*found.notes, meaning],
    }


def mesh_sheet(found: Review) -> Json:
    troubled = sum(bool(each["hours_degraded"] or each["hours_silent"]) for each in found.rows)
    return {
        "title": f"Review of the mesh, {wording.period(*found.period)}",
        "lead": f"{troubled:,} of {wording.counted(len(found.rows), 'site')} had hours that were degraded or silent.",
        "parts": [{"title": "Sites, the worst first", "columns": RANKING, "rows": [*map(ranking_row, found.rows)]}],
        "notes": found.notes,
    }


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _wrapped(text: str, first: str = "") -> list[str]:
    options: Json = {"break_on_hyphens": False, "break_long_words": False}
    return textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first), **options)


def as_lines(sheet: Json) -> list[str]:
    """Without its title."""
    lines = _wrapped(sheet["lead"])
    for part in sheet["parts"]:
        items = [line for item in part.get("items", ()) for line in _wrapped(item, "  - ")]
        lines += ["", part["title"], *(items or _aligned([part["columns"], *part["rows"]]))]
    return [*map(wording.printable, [*lines, "", *_wrapped(" ".join(sheet["notes"]))])]


def as_html(sheets: Sequence[Json], url: str | None = None) -> str:
    """No script, and styles inline, so that a mail reader shows it too."""
    template = Template((files(__package__) / "sheet.html").read_text("utf-8"), autoescape=True, trim_blocks=True)
    return str(template.render(sheets=sheets, url=url))
