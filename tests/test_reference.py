"""The generated pages of the reference are current and whole."""

import re

import pytest
import typer
from typer.main import get_command

from docs.generate.commands import entry_of
from docs.generate.markdown import Undescribed
from docs.generate.pages import FOLDER, PAGES
from docs.generate.settings import rows_of
from meshsift.conf import Settings, load_settings
from meshsift.conf.keys import setting_paths
from meshsift.conf.section import Section
from meshsift.jobs.cli.app import COMMANDS_BY_JOB
from tests.support.data import cli


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    assert (FOLDER / name).read_text("utf-8") == PAGES[name](), "run `make reference`"


def test_every_key_has_a_row():
    page = (FOLDER / "settings.md").read_text("utf-8")
    keys = re.findall(r"^\| `(\S+)` \|", page, re.MULTILINE)
    listed = {key.replace("[]", ".*").replace("NAME", "*") for key in keys}
    for path in setting_paths():
        key_of_connection = re.sub(r"^(archive|results|kibana)\.", "", path)
        assert path in listed or key_of_connection in listed


def test_the_defaults_can_be_typed_as_they_are_printed():
    overrides = []
    for key, default, _, _ in rows_of(Settings):
        is_in_a_collection = "NAME" in key or "[]" in key
        if default and not is_in_a_collection:
            overrides.append(f"{key}={default}".replace("`", ""))
    assert "verdict.persistence=20m" in overrides
    assert load_settings(overrides=overrides, environment={}).model_dump() == Settings().model_dump()


class HalfDescribed(Section):
    told: int = 1
    """This key has a description."""

    untold: int = 2


def test_a_key_without_a_description_is_refused():
    with pytest.raises(Undescribed, match=r"HalfDescribed\.untold"):
        list(rows_of(HalfDescribed))


def test_a_flag_without_a_description_is_refused():
    app = typer.Typer(add_completion=False)

    @app.command()
    def greet(loudly: bool = False):
        """Say hello."""

    with pytest.raises(Undescribed, match="--loudly"):
        entry_of(get_command(app))


def test_help_lists_each_command_under_its_job():
    shown = cli("--help").stdout
    headings_and_commands = re.findall(r"^(?:╭─ ([\w ]+) ─|│ ([a-z]+) )", shown, re.MULTILINE)
    in_order = [heading or command for heading, command in headings_and_commands]
    expected = ["Options"]
    for job, commands in COMMANDS_BY_JOB.items():
        expected += [job, *commands]
    assert in_order == expected
