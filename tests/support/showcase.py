"""A small mesh that gives every page something to show, and the fields that each page's `?format=json` has.

`python -m tests.support.showcase` writes the fields of the latest release to released_page_fields.txt.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from tests.support import data, released, servers
from tests.support.data import HOSTILE, at, change
from tests.support.desk import FAULTS, data_of
from tests.support.standing import rates, scaled

RELEASED_FIELDS = Path(__file__).with_name("released_page_fields.txt")
SETTINGS = ("--set", "mutes=[{src: x, reason: <b>old</b>}]")


def showcase():
    """A's delay is up twice, D loses packets from hour 50, C is silent from hour 70, and P's throughput is low."""
    latency = change(FAULTS, 50, 99, FAULTS["dest"] == "d", packet_loss=0.2)
    latency = latency[(latency["src"] != "c") | (latency["h"] < 70)]
    latency = latency.replace({"src_site": "B", "dest_site": "B"}, HOSTILE[0])
    latency["hops"] = [_hops(src, dest) for src, dest in latency[["src", "dest"]].values]
    throughput = scaled(rates(list("pqrstu"), days=4), 0.05, src="p")
    return pd.concat([latency, throughput[throughput["h"] < 80]], ignore_index=True)


def _hops(src, dest):
    """The router has one address in both directions, and a host's two neighbours lie on either side of it."""
    middle = ["east", "core", "west"] if src < dest else ["west", "core", "east"]
    return " ".join([f"gw.{src}", *middle, f"gw.{dest}"])


def page_addresses(url):
    """Return an address of each sort that the releases have, by a name that does not depend on any id."""
    overview = data_of(url + "?days=7")
    loss, silence = overview["places"]["rows"][:2]
    return {
        "overview": "?days=7",
        "values": "?values=throughput",
        "past": f"?at={at(30)}",
        "audit": "audit",
        "site": "site?name=A&around=2026-03-04",
        "slow site": "site?name=P",
        "pair": "pair?a=A&b=D",
        "link": "link?src=a&dest=d",
        "muted link": "link?src=x&dest=y",
        "open incident": f"incident?id={loss['id']}",
        "silence": f"incident?id={silence['id']}",
        "closed incident": f"incident?id={overview['closed']['rows'][0]['id']}",
        "ticket": f"ticket?id={loss['id']}",
        "search": "search?q=a+d",
        "search for a hop": "search?q=core",
        "review": "review?from=2026-03-03&to=2026-03-05",
        "review of a site": "review?from=2026-03-03&to=2026-03-05&site=A",
        "error": "site?name=dd",
    }


# These pages are newer than the latest release, so RELEASED_FIELDS has nothing of them.
NEWER_ADDRESSES = {"routes": "routes", "hop": "hop?name=core"}


def page_fields(url):
    """Return a line for each field of each page, such as "audit: groups.places.of number"."""
    return {f"{name}: {field}" for name, path in page_addresses(url).items() for field in _fields(data_of(url + path))}


def _fields(value, path=""):
    if isinstance(value, dict):
        for name, content in value.items():
            yield from _fields(content, f"{path}.{name}".lstrip("."))
    elif isinstance(value, list):
        for content in value:
            yield from _fields(content, f"{path}[]")
    elif value is not None:
        yield f"{path} { {str: 'text', bool: 'truth'}.get(type(value), 'number') }"


def _write_released_fields():
    port = servers.free_port()
    with tempfile.TemporaryDirectory() as folder:
        showcase().to_parquet(path := Path(folder, "mesh.parquet"))
        command = [*data.COMMAND, "serve", path, *SETTINGS, "--set", f"health.port={port}"]
        environment = os.environ | released.uncompiled(released.LATEST)
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, cwd=folder) as server:
            try:
                server.stdout.readline()
                fields = page_fields(f"http://127.0.0.1:{port}/")
            finally:
                server.terminate()
    RELEASED_FIELDS.write_text("".join(f"{field}\n" for field in sorted(fields)))


if __name__ == "__main__":
    _write_released_fields()
