"""Every way to write a path gives the same hops."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.pipeline.measurements.mesh import ROUTE
from meshsift.pipeline.measurements.paths import SILENT, Hop, hops_of, text_of
from meshsift.pipeline.sources.files import read_files
from tests.support import data

PATH = "192.0.2.9[AS64496] * 2001:db8::1 192.0.2.1[AS64497]"
OBJECTS = [
    {"ip": "192.0.2.9", "as": {"number": 64496}},
    {},
    {"ip": "2001:db8::1"},
    {"ip": "192.0.2.1", "as": {"number": 64497}},
]
ROW = {"timestamp": data.at(0), "src": "a", "dest": "b"}
OSG = {"hops": ["192.0.2.9", "2001:db8::1", "192.0.2.1"], "ttls": [1, 3, 4], "asns": [64496, 0, 64497]}
RUN = {"test": {"spec": {"source": "a", "dest": "b"}}, "schedule": {"start": data.at(0)}}
BY_POSITION = [{"ttl": 1, "success": 0}, *(each | {"ttl": ttl} for ttl, each in enumerate(OBJECTS, 1))]


def paths_in(mesh):
    return [mesh.paths[code] for code in mesh.series(0, ROUTE)[1]]


@pytest.mark.parametrize(
    "document",
    [
        ROW | {"hops": PATH},
        ROW | {"hops": PATH + " * *"},
        ROW | {"hops": "192.0.2.9 [AS64496], *, 2001:db8::1, 192.0.2.1 [AS64497]"},
        ROW | {"hops": ["192.0.2.9", None, "2001:db8::1", "192.0.2.1"], "asns": [64496, None, None, 64497]},
        ROW | {"hops": OBJECTS},
        {"_source": ROW | OSG},
        RUN | {"result": {"paths": [OBJECTS]}},
        RUN | {"result": {"json": [OBJECTS], "hop": {"ip": OSG["hops"], "as_number": [64496, 64497]}}},
        {"ts": data.START // 1000, "val": BY_POSITION},
    ],
)
def test_json(tmp_path, document):
    (tmp_path / "a.json").write_text(json.dumps([document]))
    assert paths_in(read_files([tmp_path / "a.json"], data.settings().input).mesh) == [PATH]


def test_lists_in_parquet_and_csv(tmp_path):
    frame = pd.DataFrame([ROW | OSG, ROW | {"timestamp": data.at(1)}, ROW | OSG | {"timestamp": data.at(2)}])
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", index=False)
    for name in ("a.parquet", "a.csv"):
        mesh = read_files([tmp_path / name], data.settings().input).mesh
        assert (paths_in(mesh), len(mesh.paths)) == ([PATH, PATH], 1)


def test_of_two_paths_at_one_time_the_same_is_kept_in_any_order():
    frame = pd.DataFrame([ROW | {"hops": "a b"}, ROW | {"hops": "a c"}])
    assert paths_in(data.mesh_of(frame)) == paths_in(data.mesh_of(frame[::-1])) == ["a c"]


@given(
    st.lists(st.just(Hop(SILENT)) | st.builds(Hop, st.ip_addresses().map(str), st.none() | st.integers(1, 2**32 - 1)))
)
def test_text_keeps_every_hop(hops):
    assert hops_of(text_of([*hops, Hop("end")])) == [*hops, Hop("end")]
