"""Kibana cannot run here, so its panels are run as it would: real queries, then a real Vega rendering."""

import json
import re

import pytest

from meshsift.conf import ServiceError
from meshsift.conf.dashboards.build import KIBANA, OPENSEARCH, USUAL_PLACES, saved_objects
from meshsift.jobs.commands.setup import installation_for, run_setup
from tests.support import data, vega
from tests.support.data import change, hour
from tests.support.site import Site


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.parametrize("product", [KIBANA, OPENSEARCH])
def test_the_shipped_files_are_current_and_every_reference_resolves(root, product):
    text = (root / f"conf/dashboards/{product}.ndjson").read_text()
    assert text == saved_objects(product, USUAL_PLACES[product]), "run `make dashboards`"
    profile = "osg" if product == KIBANA else "perfsonar5"
    assert installation_for(data.settings(f"archive.profile={profile}"), "1") == USUAL_PLACES[product]
    objects = parsed(text)
    known = {(each["type"], each["id"]) for each in objects}
    assert len(known) == len(objects)
    for each in objects:
        assert all((reference["type"], reference["id"]) in known for reference in each["references"])
        names = {
            reference["name"].split(":panel")[-1].replace("_", "panel_", ":panel" in reference["name"])
            for reference in each["references"]
        }
        assert set(re.findall(r'RefName\\*": \\*"([^"\\]+)', json.dumps(each))) <= names


def as_kibana_would(value, filters):
    """Fill in the time range and the dashboard's filters."""
    if isinstance(value, list):
        parts = [
            filters if "filter_clause" in item else [] if "%dashboard" in item else [item]
            for item in value
            if isinstance(item, str)
        ]
        return [each for part in parts for each in part] + [
            as_kibana_would(x, filters) for x in value if not isinstance(x, str)
        ]
    if isinstance(value, dict):
        edge = {"min": hour(44), "max": hour(48)}.get(value.get("%timefilter%"))
        return edge or {key: as_kibana_would(item, filters) for key, item in value.items()}
    return value


def searching(site, filters):
    return lambda url: site.client.search(
        url["index"], as_kibana_would(url["body"], filters), ignore_unavailable="true"
    )


@pytest.mark.parametrize(
    ("product", "server", "profile"), [(KIBANA, "elasticsearch", "osg"), (OPENSEARCH, "opensearch", "perfsonar5")]
)
def test_every_panel_gets_the_expected_rows_and_renders(request, browser, tmp_path, product, server, profile):
    site = Site(request.getfixturevalue(server), tmp_path, profile)
    frame = data.mesh(packet_loss=0.0, throughput=9e9)
    frame = change(change(frame, 30, 99, frame["src"] == "a", delay=10), 34, 37, frame["src"] == "c", packet_loss=0.05)
    # Host a falls silent at 43 h: its intervals end before the time range and are still open.
    site.load(frame[(frame["src"] != "a") | (frame["h"] < 43) | (frame["dest"] != "b")])
    site.load(data.link("a", "c", packet_loss=0.0, throughput=9e9, ip_version=6).query("h >= 44"))
    run_setup(site.settings())
    for number in (29, 48):
        site.tick(number, 'floors=[{"host": "d", "delay_ms": 5}]')
    places = installation_for(site.settings(), "1")
    objects = {each["id"].removeprefix(f"{site.name}-"): each for each in parsed(saved_objects(product, places))}
    one_link = [{"match_phrase": {places.src: "a"}}, {"match_phrase": {places.dest: "c"}}]
    found, one_site = {}, [{"match_phrase": {"sites": "B"}}, {"match_phrase": {"metric": "delay"}}]
    for name, saved in objects.items():
        if saved["type"] == "search":
            index = objects[saved["references"][0]["id"].removeprefix(f"{site.name}-")]["attributes"]["title"]
            assert site.client.field_types(index).keys() >= set(saved["attributes"]["columns"])
            query = json.loads(saved["attributes"]["kibanaSavedObjectMeta"]["searchSourceJSON"])["query"]["query"]
            body = {"query": {"query_string": {"query": query or "*"}}, "sort": [dict(saved["attributes"]["sort"])]}
            found[name] = [site.client.search(index, body)["hits"]["hits"]]
        elif spec := json.loads(saved["attributes"].get("visState", "{}")).get("params", {}).get("spec"):
            spec = json.loads(spec)
            assert spec["config"]["kibana"]["hideWarnings"]
            for layer in (each for each in spec["layer"] if "url" in each["data"]):
                types = site.client.field_types(layer["data"]["url"]["index"])
                fields = re.findall(r'"field": "(.*?)"', json.dumps(layer["data"]["url"]))
                assert all(next(iter(types[field].values())).aggregatable for field in fields)
                assert types.keys() >= set(re.findall(r"_source\.(\w+)", json.dumps(layer)))
            filters = one_link if name.startswith("link") else one_site
            if name == "link-delay":  # with the archive on another cluster, the intervals still show
                apart = json.loads(json.dumps(spec).replace(site.name + "_", "absent_"))
                vega.feed(apart, searching(site, filters))
                assert "#e68c1e" in vega.render(apart, browser)
                unchosen = json.loads(json.dumps(spec))
                vega.feed(unchosen, searching(site, one_link[:1]))
                assert 'aria-roledescription="circle"' not in vega.render(unchosen, browser)
            replies = vega.feed(spec, searching(site, filters))
            found[name] = [
                x["aggregations"]["n"]["buckets"] if "aggregations" in x else x["hits"]["hits"] for x in replies
            ]
            picture = vega.render(spec, browser)
            assert picture.count('aria-roledescription="circle"') == 2 * 24 * (len(replies) > 1)  # both IP versions
            assert "role-mark" in picture
            assert not re.search("NaN|undefined", picture), name

    assert {name: [len(rows) for rows in layers] for name, layers in found.items()} == {
        "overview-open-by-severity": [4],
        "overview-open-incidents": [1],
        "overview-lone-links": [1],
        "overview-problems": [1],
        "overview-patterns": [0],  # They need weeks of tests, so test_hourly.py runs this table's query.
        "overview-standing": [0],
        "overview-studies": [0],  # test_scheduled_studies.py gives this table rows.
        "overview-timeline": [1],
        "overview-causes": [1],
        "overview-sites": [1],
        "overview-health": [5],
        "link-delay": [1, 24],
        "link-loss": [0, 24],
        "link-throughput": [0, 24],
        "link-scores": [1],
        "link-accuracy": [1],
        "link-importances": [1],
        "link-intervals": [8],
    }
    assert sum(row["doc_count"] for row in found["overview-open-by-severity"][0]) == 1
    assert [cell["key"] for cell in found["overview-sites"][0][0]["to"]["buckets"]] == ["B"]


def test_setup_imports_the_dashboards_and_reads_the_verdict(site, receiver):
    settings, receiver.body = site.settings(f"kibana.url={receiver.url}", "kibana.space=noc"), b'{"success": true}'
    run_setup(settings)
    (sent,) = receiver.requests
    assert (sent.path, sent.headers["kbn-xsrf"]) == ("/s/noc/api/saved_objects/_import?overwrite=true", "true")
    assert f'"id": "{site.name}-overview"'.encode() in sent.body
    assert (
        site.client.request("GET", f"/_index_template/{site.name}")["index_templates"][0]["index_template"]["version"]
        == 5
    )
    run_setup(site.settings(f"kibana.url={receiver.url}", "kibana.product=opensearch-dashboards"))
    assert receiver.requests[-1].headers["securitytenant"] == "global"
    receiver.body = b'{"success": false, "errors": [{"id": "x"}]}'
    with pytest.raises(ServiceError, match="refused some saved objects"):
        run_setup(settings)
