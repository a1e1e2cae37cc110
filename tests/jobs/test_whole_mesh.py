"""A fault of the whole mesh is stored and sent like any other."""

from contextlib import closing

from meshsift.pipeline.sinks.results.store import Store
from tests.support import data

SITES = "abcdefghi"


def slowing_down_in_turn():
    """From the ninth day, one more site every six hours sends at under half of its rate."""
    frame = data.mesh(SITES, hours=24 * 13, step=240, delay=None, throughput=9e9)
    for turn, site in enumerate(SITES):
        frame = data.change(frame, 24 * 8 + 6 * turn, 999, frame["src"] == site, throughput=-5e9)
    return frame


def test_detect_stores_it(tmp_path):
    slowing_down_in_turn().to_parquet(tmp_path / "mesh.parquet")
    done = data.cli("detect", tmp_path / "mesh.parquet", "--store", *data.flags(f"state_dir={tmp_path}"))
    assert done.returncode == 0, done.stderr
    with closing(Store(tmp_path)) as store:
        (incident,) = [incident for incident in store.incidents() if incident.is_open]
    assert incident.where.kind == "shared"
    assert incident.link_count == 72
