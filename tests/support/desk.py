"""A small mesh with a site that fails twice and a lone link, for the tests of the desk."""

import json
import urllib.error
import urllib.request
from contextlib import contextmanager

import pandas as pd

from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.live import Service
from tests.support import data, servers
from tests.support.data import HOSTILE, change, hour, link
from tests.support.forking import Command

MESH = data.mesh(hours=80, step=10, packet_loss=0.0)
MESH["hops"] = "gw." + MESH["src"] + " " + HOSTILE[0] + " gw." + MESH["dest"] + ".in"
FAULTS = change(change(MESH, 30, 36, MESH["src"] == "a", delay=15), 41, 47, MESH["src"] == "a", delay=15)
FAULTS = pd.concat([FAULTS, change(link("x", "y", 80, 10), 31, 99, delay=5)])


@contextmanager
def running(site, *more, until=33):
    with Service(site.settings(*more)) as service, serving_health(service):
        service.catch_up(hour(until))
        service.deliver(caught_up=True)
        yield service


def get(url, body=None, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, body, headers)) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@contextmanager
def served(*arguments):
    command = Command("serve", *arguments, "--set", f"health.port={(port := servers.free_port())}")
    try:
        data.wait_for(lambda: command.said("stdout") or not command.process.is_alive(), 300)
        assert command.said("stdout").startswith("Pages:"), command.said()
        yield f"http://127.0.0.1:{port}/"
    finally:
        command.process.terminate()
    assert command.wait().returncode == 0


def data_of(url):
    return json.loads(get(url + ("&" if "?" in url else "?") + "format=json")[1])
