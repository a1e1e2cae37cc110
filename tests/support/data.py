"""Small measurement tables, and ways to run meshsift on them."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd

from meshsift.conf import load_settings
from meshsift.conf.times import HOUR, iso, parse_time
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_frame
from tests.support.forking import Command

START = parse_time("2026-03-02")
HOSTILE = ["<script>alert(1)</script>", "=cmd()", 'a" OR *', "[bold]@channel <!here> `x`\\"]
COMMAND = [sys.executable, "-m", "meshsift.jobs"]


def hour(number):
    return START + int(number * HOUR)


def at(number):
    return iso(hour(number))


def link(src="a", dest="b", hours=48, step=5, delay=20.0, seed=0, **columns):
    """Quiet delay every `step` minutes. The helper column `h` is the hour, for `change`."""
    minutes = np.arange(0, hours * 60, step)
    frame = pd.DataFrame(
        {"timestamp": pd.to_datetime(START + minutes * 60_000, unit="ms", utc=True), "h": minutes / 60}
    )
    frame = frame.assign(src=src, dest=dest, src_site=src.upper(), dest_site=dest.upper())
    if delay is not None:
        frame["delay"] = (delay + np.random.default_rng(seed).normal(0, 0.2, len(frame))).round(3)
    return frame.assign(**columns)


def mesh(hosts="abcd", **options):
    pairs = [(src, dest) for src in hosts for dest in hosts if src != dest]
    return pd.concat([link(*pair, seed=seed, **options) for seed, pair in enumerate(pairs)], ignore_index=True)


def change(frame, start, end, where=True, **amounts):
    rows = (frame["h"] >= start) & (frame["h"] < end) & where
    return frame.assign(**{name: frame[name] + rows * amount for name, amount in amounts.items()})


def settings(*overrides, preset=None):
    return load_settings(preset=preset, overrides=overrides, environment={})


def mesh_of(frame):
    return read_frame(frame, settings().input).mesh


def run(frame, *overrides, preset=None):
    return replay(mesh_of(frame), settings(*overrides, preset=preset))


def comparable(records):
    """Without the run id, which MLflow draws at random, and the kind of test, which a plain table does not say."""
    return sorted(
        (each.to_json() | dict.fromkeys(("run_id", "model", "test")) for each in records), key=lambda each: each["id"]
    )


def flags(*overrides):
    return [part for each in overrides for part in ("--set", each)]


def cli(*arguments, cwd=None, environment=None, stdin=None):
    if all(name.startswith("MESHSIFT_") for name in environment or ()):  # others are read as Python starts
        return Command(*arguments, cwd=cwd, environment=environment, stdin=stdin).wait()
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (environment or {}),
        input=stdin,
        text=True,
        capture_output=True,
        timeout=400,
    )


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result
