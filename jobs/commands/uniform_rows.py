"""Printing rows that all have the same fields, as a table, as CSV or as JSON lines."""

from collections.abc import Sequence

from ...pipeline.records.encoding import Json
from .arguments import OutputFormat
from .output import cell_or_dash, print_rows, print_table


def print_in_format(rows: Sequence[Json], form: OutputFormat) -> None:
    """Print the rows. The first one gives the columns, so there must be one."""
    column_names = list(rows[0])
    if form != OutputFormat.TABLE:
        print_rows(rows, column_names, form)
        return
    headers = [name.replace("_", " ").capitalize() for name in column_names]
    cells = []
    for row in rows:
        cells.append([cell_or_dash(value) for value in row.values()])
    print_table(headers, cells)
