"""Tables on standard output."""

import pytest
from rich.text import Text

from meshsift.jobs.commands import output


@pytest.mark.parametrize("rows", [[], [["1", Text.assemble(("severe", "red")), "東京 → b"], ["long cell", "", "[b]"]]])
def test_a_table_in_which_nothing_wraps_is_printed_as_rich_would_lay_it_out(rows, capsys, monkeypatch):
    headers = ["Id", "Severity", "Link"]
    output.print_table(headers, rows, wrapped=["Link"])
    on_lines = capsys.readouterr().out

    monkeypatch.setattr(output, "_fits_on_lines", lambda *_: False)
    output.print_table(headers, rows, wrapped=["Link"])
    assert on_lines == capsys.readouterr().out
