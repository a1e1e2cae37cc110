"""Series from an index of single events, summed by real servers."""

import re

import pytest

from meshsift.conf import InputError, load_settings
from meshsift.jobs.commands.doctor import run_doctor
from meshsift.pipeline.sources import extra_series
from meshsift.pipeline.sources.extra_series import read_extra_series
from tests.support import data
from tests.support.data import hour
from tests.support.site import Site
from tests.support.transfers import RATE, SHARE, as_extra, index_of, load_transfers, transfer

EVENTS = [
    transfer(0.1, size=1000, seconds=1),
    transfer(0.2, size=5000, seconds=3, retried=True),
    transfer(0.3, size=9000, seconds=1, outcome="transfer-failed"),
    transfer(0.4, size=7000, seconds=None),
    transfer(0.5, size=7000, seconds=0),
    transfer(0.6, size=7000, seconds=9, outcome=None),
    transfer(0.7, dst_site="elsewhere, far"),
    # The second hour has no transfer, and in the third none succeeds.
    transfer(2.5, outcome="transfer-failed"),
    transfer(3.0, size=500),
    transfer(3.5, sender="BNL", size=250),
    transfer(3.5, sender=None, size=125),
]


@pytest.fixture(scope="module", params=["elasticsearch", "opensearch"])
def archive(request, tmp_path_factory):
    site = Site(request.getfixturevalue(request.param), tmp_path_factory.mktemp("state"))
    site.overrides += ["studies.home.site=A"]
    load_transfers(site, EVENTS)
    return site


def points(settings, study="home", end=4):
    """Return each series' values by the hour at which their bin ends."""
    found = {}
    for series in read_extra_series(settings, study, hour(0), hour(end)):
        hours = (series.times + 1 - hour(0)) / (hour(1) - hour(0))
        found[series.name] = dict(zip(hours.tolist(), series.values.tolist(), strict=True))
    return found


def test_the_ready_example_sums_transfers_into_a_rate_and_a_share(archive, root, monkeypatch):
    monkeypatch.setattr(extra_series, "_BINS_PER_PAGE", 2)
    example = root / "conf/ready/transfers.yaml"
    assert "UNTRIED" in example.read_text()
    entry = "studies.mwt2.extra.transfers"
    overrides = [f"archive.url={archive.url}", f"{entry}.index={index_of(archive)}*", f"{entry}.bin=1h"]
    assert points(load_settings(example, None, overrides, {}), "mwt2") == {
        "transfers (none), rate": {4: 8 * 125},
        "transfers (none), share succeeded": {4: 1},
        "transfers BNL, rate": {4: 8 * 250},
        "transfers BNL, share succeeded": {4: 1},
        "transfers CERN, rate": {1: 8 * 6000 / 4, 4: 8 * 500},
        "transfers CERN, share succeeded": {1: 4 / 5, 3: 0, 4: 1},
    }


def test_a_value_is_averaged_and_filters_match_exactly(archive):
    retried = archive.settings(as_extra(archive, value="bytes", bin="1h", where={"retried": True}))
    assert points(retried) == {"transfers, mean bytes": {1: 5000}}
    far = as_extra(archive, **RATE, duration_unit="ms", bin="1h", where={"dst_site": "elsewhere, far"})
    assert points(archive.settings(far)) == {"transfers, rate": {1: 8 * 1000 * 1000}}


def test_a_bin_that_has_not_ended_is_left_out(archive):
    settings = archive.settings(as_extra(archive, **SHARE, bin="2h"))
    assert list(points(settings, end=3.9)["transfers, share succeeded"]) == [2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"index": "absent-*"}, "transfers.index: the archive has no index 'absent-*'"),
        ({"time": "finished"}, "has no field 'finished'; did you mean 'finished_at'?"),
        ({"time": "bytes"}, "transfers.time: 'bytes' must be a date"),
        ({"value": "dst_site"}, "transfers.value: 'dst_site' must be a number"),
        ({"group_by": "reason"}, "transfers.group_by: 'reason' must be a keyword"),
        ({"where": {"vo": "atlas"}}, "has no field 'vo'"),
        ({"group_by": "src_site", "max_groups": 2}, "more than 2 groups by src_site"),
    ],
)
def test_a_wrong_index_or_field_is_named(archive, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        points(archive.settings(as_extra(archive, **RATE, **keys)))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ("{metrics: delay}", "either a site or a host"),
        ("{site: A, host: a}", "either a site or a host"),
        ("{site: A, metrics: latency}", "studies.home.metrics"),
        ("{site: A, extra: {x: {index: i}}}", "name the fields to read"),
        ("{site: A, extra: {x: {index: i, bytes: b}}}", "bytes and duration go together"),
        ("{site: A, extra: {x: {index: i, outcome: o}}}", "outcome and success go together"),
        ("{site: A, extra: {x: {index: i, value: v, bin: 7m}}}", "bin must divide a day"),
        ("{site: A, extra: {x: {index: i, valeu: v}}}", "did you mean 'value'"),
    ],
)
def test_a_wrong_study_is_refused_with_the_settings(study, message):
    with pytest.raises(InputError, match=re.escape(message)):
        data.settings(f"studies.home={study}")


def test_the_doctor_checks_each_study(site, capsys):
    site.load(data.link(hours=2))
    load_transfers(site, EVENTS)
    studies = ["studies.home.site=A", as_extra(site, **RATE), "studies.away.host=z"]
    studies.append(f"studies.typo={{site: A, extra: {{x: {{index: {index_of(site)}, value: bytes}}}}}}")
    assert run_doctor(site.settings(*studies)) == 2
    said = capsys.readouterr().out
    assert f"studies.home: transfers: {index_of(site)} gives 1 series" in said
    assert "ok       studies.home: A has 1 link" in said
    assert "FAILED   studies.away: no measured link begins or ends at the host 'z'" in said
    assert "FAILED   studies.typo: setting studies.typo.extra.x.time" in said
