"""A small mesh with a site that fails twice and a lone link, for the tests of the desk."""

import json
import urllib.error
import urllib.request
from contextlib import contextmanager

import pandas as pd

from meshsift.jobs.desk.desk import open_desk
from meshsift.jobs.pages.views.incident import incident_page
from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.live import Service
from tests.support import data, servers
from tests.support.data import HOSTILE, change, hour, link
from tests.support.forking import Command

MESH = data.mesh(hours=80, step=10, packet_loss=0.0)
MESH["hops"] = "gw." + MESH["src"] + " " + HOSTILE[0] + " gw." + MESH["dest"] + ".in"
_FAILING_ONCE = change(MESH, 30, 36, MESH["src"] == "a", delay=15)
_FAILING_TWICE = change(_FAILING_ONCE, 41, 47, MESH["src"] == "a", delay=15)
_LONE_LINK = change(link("x", "y", 80, 10), 31, 99, delay=5)
FAULTS = pd.concat([_FAILING_TWICE, _LONE_LINK])


@contextmanager
def running(site, *more, until=33):
    """Yield a service that serves its pages, has run the tick of that hour, and has sent all that it owes."""
    with Service(site.settings(*more)) as service, serving_health(service):
        service.catch_up(hour(until))
        service.deliver(caught_up=True)
        yield service


def get(url, body=None, **headers):
    """Return the status and the text of a reply, whatever the status. With a body, the request is a POST."""
    try:
        with urllib.request.urlopen(urllib.request.Request(url, body, headers)) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@contextmanager
def served(*arguments):
    """Run `meshsift serve` during the block, and yield its address."""
    port = servers.free_port()
    command = Command("serve", *arguments, "--set", f"health.port={port}")
    try:
        data.wait_for(lambda: command.said("stdout") or not command.process.is_alive(), 300)
        assert command.said("stdout").startswith("Pages:"), command.said()
        yield f"http://127.0.0.1:{port}/"
    finally:
        command.process.terminate()
    assert command.wait().returncode == 0


def data_of(url):
    """Return the data behind a page."""
    separator = "&" if "?" in url else "?"
    _, text = get(f"{url}{separator}format=json")
    return json.loads(text)


def events_on_page(site, id):
    """Return the names of the events in the history on an incident's page."""
    with open_desk(site.settings()) as desk:
        return [event.what for event in incident_page(desk, id).history]
