"""Importing this loads what most commands need. See `forking`."""

import elasticsearch  # noqa: F401
import pyarrow.parquet  # noqa: F401

import meshsift.jobs.cli
import meshsift.jobs.commands.compiling
import meshsift.jobs.commands.detect
import meshsift.jobs.service.health
import meshsift.jobs.service.scheduler  # noqa: F401
from tests.support import data

_MESH = data.mesh(hours=30, step=20, packet_loss=0.0)
data.run(data.change(_MESH, 26, 30, _MESH["src"] == "a", delay=20, packet_loss=0.1), "threads=1")
