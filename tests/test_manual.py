"""The README and the guides work as written, and every command and settings file in the manual is a real one.

The guides are followed in their order, in one folder, since later ones use what earlier ones made. `Reader` checks that
each command succeeds and prints what its page shows. The tests then check what the page set out to achieve.
"""

import json
import re
import shlex
from contextlib import closing
from functools import cache
from urllib.parse import urlsplit

import pytest
import typer
import yaml

from meshsift.conf import load_settings
from meshsift.jobs.cli.app import app
from meshsift.pipeline import results
from meshsift.pipeline.store.store import Store
from tests.support import data, manual, servers
from tests.support.manual import ROOT, Reader
from tests.support.site import Site
from tests.support.web import Proxy, Receiver

GUIDES = (
    "start",
    "service",
    "messages",
    "dashboards",
    "answering",
    "looking-back",
    "team",
    "backups",
    "upgrading",
    "studies",
    "analysing",
)


class Walk:
    """One newcomer's way through the guides, with a server on loopback for each address that they name."""

    def __init__(self, folder, elasticsearch, opensearch):
        self.folder = folder
        self.toolkit = Site(opensearch, folder / "unused", "perfsonar5")
        self.throwaway = Site(elasticsearch, folder / "unused")
        self.web_server = Proxy(opensearch, "/opensearch")
        self.web_server.behind_tls(folder)
        self.chat = Receiver()
        self.kibana = Receiver()
        self.kibana.body = b'{"success": true}'
        self._fill_the_toolkit()
        self._reader = self._new_reader()
        self._outputs = {}

    def _fill_the_toolkit(self):
        """Give it two days of a small mesh, up to the last full hour."""
        recent = self.folder / "recent.parquet"
        data.cli("simulate", recent, "--sites", 4, "--days", 2, "--cadence", "10m", "--start", "recent")
        loaded = data.cli("load", recent, *self.toolkit.flags())
        assert loaded.returncode == 0, loaded.stderr

    def _new_reader(self):
        pages_port = servers.free_port()
        chat_port = servers.free_port()
        stand_ins = {
            "ps-archive.example.org": urlsplit(self.web_server.url).netloc,
            "http://127.0.0.1:9200": self.throwaway.url,
            "https://results.example.org:9200": self.throwaway.url,
            "https://kibana.example.org": self.kibana.url,
            "https://chat.example.org": self.chat.url,
            "127.0.0.1:9464": f"127.0.0.1:{pages_port}",
            "127.0.0.1:8099": f"127.0.0.1:{chat_port}",
            '"127.0.0.1", 8099': f'"127.0.0.1", {chat_port}',
        }
        defaults = self.folder / "defaults.yaml"
        defaults.write_text(yaml.safe_dump(self._with_own_indices({})))
        variables = {"MESHSIFT_CONFIG": str(defaults), "MESHSIFT_HEALTH__PORT": str(pages_port)}
        return Reader(self.folder, stand_ins, self._with_own_indices, variables)

    def _with_own_indices(self, settings):
        """Add this test's indices. Settings without an archive get the toolkit, so that no other server is reached."""
        archive = settings.setdefault("archive", {"url": self.toolkit.url, "profile": "perfsonar5"})
        site = self.toolkit if archive.get("profile") == "perfsonar5" else self.throwaway
        archive["indices"] = site.indices
        if "results" in settings:
            settings["results"]["index"] = self.throwaway.name
        return settings

    def through(self, guide):
        """Follow the guides up to that one, unless that has been done, and return what it printed."""
        for name in GUIDES[: GUIDES.index(guide) + 1]:
            if name not in self._outputs:
                self._outputs[name] = None
                self._outputs[name] = self._reader.follow(f"docs/guides/{name}.md")
            assert self._outputs[name] is not None, f"the guide {name} has failed"
        return self._outputs[guide]

    def demo_results(self, kind):
        return results(kind, data.settings(f"state_dir={self.folder / 'meshsift-demo'}"))

    def close(self):
        for server in (self.web_server, self.chat, self.kibana):
            server.close()


@pytest.fixture(scope="module")
def walk(tmp_path_factory, elasticsearch, opensearch):
    with closing(Walk(tmp_path_factory.mktemp("newcomer"), elasticsearch, opensearch)) as walk:
        yield walk


def test_every_guide_is_followed():
    assert sorted(GUIDES) == sorted(page.stem for page in (ROOT / "docs/guides").glob("*.md"))


def test_the_start_gives_a_demo_a_trial_and_the_incidents_of_a_file(walk):
    output = walk.through("start")
    assert (walk.folder / "meshsift-demo/report.html").exists()
    assert "-c " + str(walk.folder / "meshsift-try/meshsift.yaml") in output
    with closing(Store(walk.folder / "meshsift-try")) as trial:
        assert trial.incidents.overlapping()
    assert "looks like" in output.rpartition("export.csv")[2]


def test_the_service_ticks_and_is_backfilled(walk):
    walk.through("service")
    with closing(Store(walk.folder / ".meshsift")) as store:
        assert len(store.ticks.documents()) > 48
        assert store.incidents.overlapping()


def test_the_rehearsal_brings_one_message_and_doctor_sends_none(walk):
    output = walk.through("messages")
    assert output.count("Opened (") == 1
    assert walk.chat.requests == []


def test_setup_imports_the_dashboards_and_the_report_is_written(walk):
    walk.through("dashboards")
    assert any(b"meshsift overview" in request.body for request in walk.kibana.requests)
    assert (walk.folder / "report.html").exists()


def test_the_acknowledgement_and_the_judgements_are_stored(walk):
    walk.through("answering")
    acknowledged = walk.demo_results("incidents").dropna(subset="acknowledged")
    assert [mark["note"] for mark in acknowledged["acknowledged"]] == ["ticket 4711"]
    assert len(walk.demo_results("marks")) == 3


def test_the_accepted_problem_leaves_the_list(walk):
    walk.through("looking-back")
    listed = data.cli("audit", "--format", "jsonl", "--set", "state_dir=meshsift-demo", cwd=walk.folder).stdout
    assert sorted(json.loads(line)["kind"] for line in listed.splitlines()) == ["busy_hours", "clock", "route"]
    assert "SITE-02" in (walk.folder / "site-02.html").read_text()


def test_the_service_starts_with_the_teams_settings(walk):
    assert "watching" in walk.through("team")


def test_the_restore_brings_back_every_incident_and_mark(walk):
    walk.through("team")
    before = {kind: walk.demo_results(kind) for kind in ("incidents", "marks")}
    walk.through("backups")
    for kind, records in before.items():
        assert walk.demo_results(kind).equals(records), kind


def test_the_study_flags_no_hour_before_the_fault_and_writes_its_report(walk):
    flagged_hours = re.findall(r"(?m)^2026-01-07 (\d\d):00 to ", walk.through("studies"))
    assert min(flagged_hours) == "13"
    assert "SITE-06" in (walk.folder / "study.html").read_text()


def test_the_evaluation_scores_the_combined_verdict(walk):
    assert "combined" in walk.through("analysing")


def _shell_lines(page):
    """Return the lines of the page's shell blocks, and those of its indented blocks that run meshsift."""
    text = page.read_text()
    fenced = [line for block in manual.blocks_of(text) if block.language == "sh" for line in block.lines()]
    indented = re.findall(r"(?m)^ {4,}(?:\$ )?((?:[A-Z_]+=\S+ )*meshsift .*)", manual.prose_of(text))
    return fenced + indented


def _lines_to_follow():
    pages = [ROOT / "README.md", *(ROOT / "docs/guides").glob("*.md")]
    return [line for page in pages for line in _shell_lines(page)]


def test_the_readme_prints_only_commands_of_make_or_of_the_first_guide():
    of_the_guide = [shlex.split(line, comments=True) for line in _shell_lines(ROOT / "docs/guides/start.md")]
    of_the_readme = [shlex.split(line, comments=True) for line in _shell_lines(ROOT / "README.md")]
    assert [words for words in of_the_readme if words not in of_the_guide] == [["make", "demo"], ["make", "test"]]
    assert "\ndemo: light\n\t$(BIN)/meshsift demo\n" in (ROOT / "Makefile").read_text()
    assert "make test\n" in (ROOT / ".ci/run").read_text()


def test_every_program_that_is_not_run_is_still_in_the_guides():
    assert set(manual.NOT_RUN) <= {manual.program_of(line) for line in _lines_to_follow()}


@cache
def _real_commands():
    return typer.main.get_command(app).commands


def _arguments_of_meshsift(line):
    """Return the words after `meshsift` up to any pipe or redirection, or nothing if the line does not run it."""
    words = shlex.split(line, comments=True)
    programs = [number for number, word in enumerate(words) if word == "meshsift" or word.endswith("/bin/meshsift")]
    if not programs or (manual.program_of(line) != "meshsift" and "/bin/meshsift" not in line):
        return []
    arguments = words[programs[-1] + 1 :]
    ends = [number for number, word in enumerate(arguments) if word in ("|", ">", "<", "&&")]
    return arguments[: min(ends, default=None)]


def _objection_to(arguments, may_lack_some=False):
    """Return why the real command line would refuse these words, or None. Nothing is run."""
    name, *rest = arguments
    if name in ("--help", "--version", "COMMAND") or "--help" in rest:
        return None
    if name not in _real_commands():
        return f"there is no command {name}"
    try:
        _real_commands()[name].make_context(name, rest)
    except Exception as error:  # typer keeps the classes of its errors private.
        is_incomplete = type(error).__name__ in ("MissingParameter", "BadOptionUsage")
        return None if is_incomplete and may_lack_some else repr(error)
    return None


@pytest.mark.parametrize(
    "line", ["meshsift tyr x", "meshsift ack", "meshsift status --jsn", "meshsift audit --format xml"]
)
def test_a_wrong_command_is_noticed(line):
    assert _objection_to(_arguments_of_meshsift(line))


@pytest.mark.parametrize("page", manual.all_pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_every_command_parses(page):
    objections = {}
    for line in _shell_lines(page):
        if arguments := _arguments_of_meshsift(line):
            objections[line] = _objection_to(arguments)
    # A sentence may name a command without all that it needs, and a line of usage has optional parts in brackets.
    for mention in re.findall(r"`(meshsift [^`]+)`", manual.prose_of(page.read_text())):
        without_optional_parts = re.sub(r" \[[^]]*\]", "", mention)
        objections[mention] = _objection_to(_arguments_of_meshsift(without_optional_parts), may_lack_some=True)
    assert {line: objection for line, objection in objections.items() if objection} == {}


@pytest.mark.parametrize("guide", GUIDES)
def test_every_example_of_settings_is_valid(guide, tmp_path):
    for block in manual.blocks_of((ROOT / f"docs/guides/{guide}.md").read_text()):
        if block.language == "yaml":
            (tmp_path / "example.yaml").write_text(block.text)
            load_settings(tmp_path / "example.yaml", environment={})
