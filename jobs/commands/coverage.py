"""`meshsift coverage` lists each test that is expected or seen, with how many results were due and came."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.standing.coverage import FIELDS, counted_period
from .arguments import OutputFormat
from .levels import names_of_place, survey_levels
from .output import cell_or_dash, note, print_rows, print_table

_HEADER_BY_FIELD = {
    "type": "Type",
    "src": "From",
    "dest": "To",
    "ip_version": "IP",
    "expected": "Expected",
    "last_seen": "Last seen",
    "due": "Due",
    "came": "Came",
}


def run_coverage(
    settings: Settings, files: Sequence[Path], *, at: int | None, site: str | None, form: OutputFormat
) -> None:
    """Print a row for each test, or for each to or from `site`. Those that lack the most results come first."""
    survey = survey_levels(settings, files, at).survey
    tests = survey.tests
    if site:
        names = names_of_place(site, survey)
        tests = [test for test in tests if test.link.src in names or test.link.dest in names]
    counted_ms = counted_period(survey.levels)
    until = survey.levels.until
    rows = [test.to_json(until - counted_ms, until) for test in tests]
    rows.sort(key=_least_covered_first)

    if form == OutputFormat.TABLE:
        print_table(list(_HEADER_BY_FIELD.values()), [_table_row(row) for row in rows])
    else:
        print_rows(rows, FIELDS, form)
    note(_summary(rows, counted_ms, has_template=bool(settings.psconfig)))


def _least_covered_first(row: Json) -> tuple[float, str, str, str, int]:
    """Return a sort key: the share of the due results that came, and then the test's name."""
    came = row["came"] or 0
    due = row["due"] or 1
    return came / due, row["type"], row["src"], row["dest"], row["ip_version"] or 0


def _table_row(row: Json) -> list[str]:
    worded = row | {"expected": "yes" if row["expected"] else "no"}
    return [cell_or_dash(worded[name]) for name in _HEADER_BY_FIELD]


def _summary(rows: Sequence[Json], counted_ms: int, *, has_template: bool) -> str:
    """Return the last line, such as "12 tests; 10 expected; due and came count the last 7 days"."""
    parts = [wording.counted(len(rows), "test")]
    if has_template:
        expected_count = sum(row["expected"] for row in rows)
        parts.append(f"{expected_count:,} expected")
    else:
        parts.append("set psconfig to say which are expected")
    if counted_ms:
        parts.append(f"due and came count the last {wording.duration(counted_ms)}")
    return "; ".join(parts)
