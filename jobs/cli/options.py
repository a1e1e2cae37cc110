"""Arguments and options that several commands have, and the reading of their times."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..commands.arguments import AskedPeriod, OutputFormat

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Files = Annotated[
    list[Path], Argument(help="CSV, TSV, Parquet, JSON or Excel files, folders, or - for standard input.")
]
Format = Annotated[OutputFormat, Option("--format", help="How to print results.")]


def parse_moment(text: str | None) -> int | None:
    """Return an option's time in ms, or None if the option was not given. The word `now` is the clock's time."""
    from ...conf.times import now, parse_time

    if text is None:
        return None
    if text == "now":
        return now()
    return parse_time(text)


def parse_period(start_text: str | None, end_text: str | None) -> AskedPeriod:
    """Return the period of `--from` and `--to`, and refuse one that ends before it starts."""
    from ...conf import InputError

    start = parse_moment(start_text)
    end = parse_moment(end_text)
    if start is not None and end is not None and start > end:
        raise InputError("--from must not be later than --to")
    return AskedPeriod(start, end)
