"""pSConfig templates, from their bytes to the tick and the audit that use their plan."""

import json
import tempfile
from functools import cache
from pathlib import Path

from hypothesis import strategies as st

from meshsift.conf import InputError
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.planned import Plan
from meshsift.pipeline.records.state import State
from meshsift.pipeline.sources.directory.fetching import fetch_templates, text_of
from meshsift.pipeline.sources.directory.psconfig import read_templates
from meshsift.pipeline.standing.audit import audit
from meshsift.pipeline.standing.coverage import counted_period
from meshsift.pipeline.standing.levels import levels_of_files
from meshsift.pipeline.standing.survey import LevelSurvey
from meshsift.pipeline.tick import run_ticks
from tests.fuzz.damage import damaged_json, damaged_text
from tests.fuzz.harness import Target
from tests.support import data
from tests.support.standing import chosen, rates

# No input may name a server, or a file outside its own folder. So includes are added after any damage.
INCLUDES = [
    "part.json",
    "absent.json",
    "",
    ".",
    "file://part.json",
    "http://[x",
    "http://",
    "a\0b",
    "x" * 5000,
    7,
    None,
]
WORDS = [
    *("a", "b", "g", "t", "s", "one", "two", "v6", "192.0.2.1", "2001:db8::1", "192.0.2.0/24", "*", "[", "", "\n"),
    *("mesh", "disjoint", "list", "latencybg", "rtt", "trace", "and", "not", "address-class", "jq", "host", "netmask"),
    *("{% address[0] %}", "{% address[2] %}", "{% flip %}", "{% jq .x %}", "x{% address[1] %}", "6", "nan", "1e999"),
    *("-PT1H", "PT0S", "P99999999D", "PT1S", "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59Z", 0, 1, -1, 6, [], {}),
]
_CRON_ITEMS = [
    "*",
    "*",
    "*",
    "1",
    "*/4",
    "1-5",
    "2,4",
    "0",
    "31",
    "5/2",
    "L",
    "L5",
    "sat-sun",
    "feb",
    "5-1",
    "*/0",
    "²",
]
_CRON_FIELD = st.one_of(st.just("*"), st.sampled_from(["1", "1-5", "*/4", "2,4"]), st.sampled_from(_CRON_ITEMS))
_TIMES = st.sampled_from([data.at(-99), data.at(100), data.at(999), "PT1H", "0001-01-01", "9999-12-31"])
_SCHEDULES = st.fixed_dictionaries(
    {},
    optional={
        "repeat": st.sampled_from(["PT6H", "PT1S", "P3000D"]),
        "repeat-cron": st.tuples(*[_CRON_FIELD] * 5).map(" ".join),
        "start": _TIMES,
        "until": _TIMES,
    },
)
_GROUPS = [
    {"type": "mesh", "addresses": [{"name": "a"}, {"name": "b"}, {"name": "c"}, {"name": "d"}]},
    {"type": "mesh", "addresses": [{"class": "two"}], "default-address-label": "v6", "excludes-self": "address"},
    {"type": "list", "addresses": [{"class": "one"}, {"name": "c", "disabled": True}]},
    {
        "type": "disjoint",
        "a-addresses": [{"name": "a"}],
        "b-addresses": [{"class": "one"}, {"name": "c"}],
        "unidirectional": False,
        "excludes": [{"local-address": {"name": "a"}, "target-addresses": [{"name": "d", "label": "v6"}]}],
    },
]


def _template(kind, group, schedule):
    here = {"data-source": {"type": "current-config"}}
    either = [{"type": "tag", "tag": "t"}, {"type": "host", "no-agent": True}]
    neither = [{"type": "address-class", "class": "one"}]
    spec = {"source": "{% address[0] %}", "dest": "{% address[1] %}", "ip-version": 4, "reverse": False, "udp": False}
    return {
        "addresses": {
            "a": {"address": "a", "_meta": {"display-name": "A"}, "labels": {"v6": {"address": "2001:db8::a"}}},
            "b": {"address": "b", "tags": ["t"], "remote-addresses": {"a": {"address": "b2", "no-agent": False}}},
            "c": {"address": "c", "_meta": {"display-set": "a"}, "labels": {"v6": {"address": "2001:db8::c"}}},
            "d": {"address": "192.0.2.4", "host": "h", "disabled": False},
        },
        "hosts": {"h": {"no-agent": True, "tags": ["T"], "_meta": {"display-name": "H"}}},
        "address-classes": {
            "one": here | {"match-filter": {"type": "or", "filters": either}},
            "two": here | {"exclude-filter": {"type": "and", "filters": neither}},
        },
        "groups": {"g": group},
        "tests": {"t": {"type": kind, "spec": spec | {"packet-count": 600, "packet-interval": 0.1}}},
        "schedules": {"s": schedule},
        "tasks": {"task": {"group": "g", "test": "t", "schedule": "s", "scheduled-by": 0}},
    }


_GOOD = st.builds(_template, st.sampled_from(["throughput", "latencybg", "rtt"]), st.sampled_from(_GROUPS), _SCHEDULES)
_TEXTS = st.one_of(
    damaged_json(_GOOD, WORDS).map(json.dumps),
    _GOOD.map(json.dumps),
    damaged_text(_GOOD.map(json.dumps), ["{", "[", "]", "}", ",", '"', "\\ud800", "null"]),
)
_SOME_INCLUDES = st.one_of(st.just(["part.json"]), st.lists(st.sampled_from(INCLUDES), max_size=3))
_INCLUDING = st.one_of(
    st.none(),
    st.none(),
    _SOME_INCLUDES.map(lambda places: {"includes": places}),
    _SOME_INCLUDES.map(lambda places: [{"include": places}]),
)


@cache
def _measured():
    """A small mesh whose host c fell silent, with its levels and settings."""
    frame = rates("abc", days=9)
    mesh = data.mesh_of(frame[~chosen(frame, host="c", since=5)])
    settings = data.settings()
    return mesh, levels_of_files(mesh, settings.levels.keep), settings


def _use(plan):
    """Runs a tick and an audit. An accepted template must stop neither, nor give a negative count."""
    mesh, levels, settings = _measured()
    directory = Directory(plan=plan, sites=plan.sites)
    list(run_ticks(mesh, [data.hour(24 * 7)], State(), settings, directory=directory))
    survey = LevelSurvey(levels, settings, directory)
    json.dumps([problem.to_json() for problem in audit(survey)], allow_nan=False)
    for test in survey.tests:
        assert (test.to_json(levels.until - counted_period(levels), levels.until)["due"] or 0) >= 0


def attempt(case):
    text, including = case
    settings = _measured()[2]
    with tempfile.TemporaryDirectory() as folder:
        place = Path(folder, "part.json")
        place.write_text(text, errors="replace")
        if including is not None:
            place = Path(folder, "top.json")
            place.write_text(json.dumps(including))
        tests, skipped = read_templates(text_of(fetch_templates(str(place), settings.fetch)))
    try:
        _use(Plan(tests, whole=not skipped))
    except InputError as error:
        raise AssertionError("the template was accepted, and refused later") from error


TARGET = Target(inputs=st.tuples(_TEXTS, _INCLUDING), attempt=attempt)
