"""Small meshes with standing problems, and the audit of a table."""

import numpy as np

from meshsift.pipeline.sources.directory.copies import Copies
from meshsift.pipeline.standing.audit import audit
from meshsift.pipeline.standing.levels import levels_of_files
from meshsift.pipeline.standing.survey import LevelSurvey
from tests.support import data


def rates(hosts="abcdef", days=30, rate=5e9, seed=0, **columns):
    """Throughput every six hours, within a tenth of the rate."""
    frame = data.mesh(hosts, hours=24 * days, step=360, delay=None, **columns)
    return frame.assign(throughput=(rate * np.random.default_rng(seed).lognormal(0, 0.1, len(frame))).round())


def chosen(frame, since=0, until=9999, host=None, **equal):
    rows = frame["h"].between(24 * since, 24 * until, "left")
    rows &= (frame["src"] == host) | (frame["dest"] == host) if host else True
    for name, value in equal.items():
        rows &= frame[name] == value
    return rows


def scaled(frame, factor, **which):
    return frame.assign(
        throughput=frame["throughput"].mask(chosen(frame, **which), frame["throughput"] * factor).round()
    )


def survey(frame, *overrides, until=None):
    settings = data.settings(*overrides)
    levels = levels_of_files(data.mesh_of(frame), settings.levels.keep, until and data.hour(24 * until))
    return LevelSurvey(levels, settings, Copies(settings).directory(strict=True))


def audited(frame, *overrides, until=None):
    return audit(survey(frame, *overrides, until=until))


def gist(problems):
    return [(each.kind, "".join(each.suspects[:1]) or each.place, each.side, each.ip_version) for each in problems]


def template(names="abcdef", kind="throughput", group=None, spec=None, **sections):
    return {
        "addresses": {name: {"address": name} for name in names},
        "groups": {"g": group or {"type": "mesh", "addresses": [{"name": name} for name in names]}},
        "tests": {
            "t": {"type": kind, "spec": {"source": "{% address[0] %}", "dest": "{% address[1] %}"} | (spec or {})}
        },
        "schedules": {"s": {"repeat": "PT6H"}},
        "tasks": {"task": {"group": "g", "test": "t", "schedule": "s"}},
    } | sections
