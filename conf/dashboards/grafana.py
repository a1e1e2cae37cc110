"""The tables and measurements of the definition as one dashboard for perfSONAR 5's Grafana, with what it needs."""

import json
from collections.abc import Iterator
from hashlib import blake2b
from itertools import count

import yaml

from ..connections import Results
from ..templates import index_name
from .panels import Json, Places, definition

PROVISIONING = "/usr/lib/perfsonar/grafana/provisioning"
_PLUGIN = "grafana-opensearch-datasource"
_ARCHIVE = {"type": _PLUGIN, "uid": "f990c0c6-a920-41c2-8b3e-a43e6ff9234a"}  # perfSONAR's own data source
_KINDS = ("incidents", "problems", "intervals")
_UNITS = {"delay": "ms", "packet_loss": "percentunit", "throughput": "bps"}
_ANONYMOUS = "opendistro_security_anonymous_backendrole"
_WIDTH = 24
_ROWS, _LINES = "500", "5"  # of a table; and of a plot, for each end


def _uid(name: str) -> str:
    """Grafana allows 40 characters, and no dot."""
    return "meshsift-" + blake2b(name.encode(), digest_size=8).hexdigest()


def _source(base: str, kind: str) -> Json:
    return {"type": _PLUGIN, "uid": _uid(f"{base}/{kind}")}


def _target(source: Json, time: str, query: str, **asked: object) -> Json:
    target = {"refId": "A", "queryType": "lucene", "datasource": source, "timeField": time, "query": query, **asked}
    return {"datasource": source, "targets": [target]}


def _table(table: Json, places: Places, of_the_link: bool) -> Json:
    clauses = [table["query"], "src:$source AND dest:$dest" * of_the_link]
    clauses += ["NOT muted:*"] * (table["from"] == "intervals")
    rows = [{"id": "1", "type": "raw_data", "settings": {"size": _ROWS, "order": "desc"}}]
    source, columns = _source(places.results_index, table["from"]), table["columns"]
    panel = _target(source, "end", " AND ".join(filter(None, clauses)), metrics=rows, bucketAggs=[])
    # Each query is held to a time range, and what is open must show however long ago it was last measured.
    always = {"timeFrom": "5y", "hideTimeOverride": True} if "status:open" in table["query"] else {}
    steps = {
        "filterFieldsByName": {"include": {"names": columns}},
        "organize": {"indexByName": {name: number for number, name in enumerate(columns)}},
        "sortBy": {"sort": [{"field": table["sort"], "desc": True}]},
    }
    cells = {"inspect": True, "filterable": True, "cellOptions": {"type": "auto", "wrapText": True}}
    return (
        panel
        | always
        | {
            "type": "table",
            "transformations": [{"id": name, "options": options} for name, options in steps.items()],
            "fieldConfig": {"defaults": {"custom": cells}, "overrides": []},
        }
    )


def _plot(metric: str, places: Places) -> Json:
    _, field = places.measurements.get(metric) or ("none", "none")
    query = f"_exists_:{field} AND NOT test.type:rtt AND {places.src}:$source AND {places.dest}:$dest"
    ends = [each for each in (places.src, places.dest, places.ip_version) if each]
    most = {"size": _LINES, "order": "desc", "orderBy": "_count", "min_doc_count": "1"}
    groups: list[Json] = [{"type": "terms", "field": each, "settings": most} for each in ends]
    groups += [{"type": "date_histogram", "field": places.time, "settings": {"interval": "auto", "min_doc_count": "1"}}]
    groups = [each | {"id": str(number)} for number, each in enumerate(groups, 2)]
    name = " ".join(word + "{{term " + each + "}}" for word, each in zip(("", "to ", "IPv"), ends, strict=False))
    mean = [{"id": "1", "type": "avg", "field": field}]
    dots = {"unit": _UNITS[metric], "custom": {"drawStyle": "points", "pointSize": 3}}
    panel = _target(_ARCHIVE, places.time, query, metrics=mean, bucketAggs=groups, alias=name)
    return panel | {"type": "timeseries", "fieldConfig": {"defaults": dots, "overrides": []}}


def _panels(places: Places) -> Iterator[Json]:
    numbers, x, y = count(1), 0, 0
    for name, page in definition().items():
        for panel in page["panels"].values():
            if "table" in panel:
                made, width = _table(panel["table"], places, name == "link"), _WIDTH
            elif "measurements" in panel:
                made, width = _plot(panel["measurements"]["metric"], places), panel["size"][0] // 2
            else:
                continue
            height = panel["size"][1] * 2 // 3
            yield made | {
                "id": next(numbers),
                "title": panel["title"],
                "gridPos": {"x": x, "y": y, "w": width, "h": height},
            }
            x, y = (x + width, y) if x + width < _WIDTH else (0, y + height)


def _variable(name: str, label: str, field: str) -> Json:
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": _ARCHIVE,
        "query": json.dumps({"find": "terms", "field": field}),
        "refresh": 2,  # with the time range
        "includeAll": True,
        "allValue": "*",
        "current": {"text": "All", "value": "$__all"},
    }


def dashboard(places: Places) -> Json:
    query = "links.src:$source AND links.dest:$dest AND NOT merged_into:*"
    fields = {"timeField": "start", "timeEndField": "end", "textField": "summary", "tagsField": "suspects"}
    incidents = {"name": "Incidents", "enable": True, "iconColor": "orange"}
    # The plug-in reads the fields beside the target, where Grafana's schema does not list them.
    incidents |= {
        "datasource": _source(places.results_index, "incidents"),
        "target": {"query": query} | fields,
    } | fields
    return {
        "uid": _uid(places.results_index),
        "title": places.results_index,
        "description": definition()["overview"]["description"],
        "schemaVersion": 39,
        "time": {"from": "now-7d", "to": "now"},
        "refresh": "5m",
        "templating": {"list": [_variable("source", "From", places.src), _variable("dest", "To", places.dest)]},
        "annotations": {"list": [incidents]},
        "panels": [*_panels(places)],
    }


def _data_sources(results: Results) -> Iterator[Json]:
    """They read anonymously, as perfSONAR's own does, so no password is written down."""
    trusted = {"tlsAuthWithCACert": True} if results.ca_file else {"tlsSkipVerify": not results.verify_tls}
    certificate = {"secureJsonData": {"tlsCACert": f"$__file{{{results.ca_file}}}"}} if results.ca_file else {}
    for kind in _KINDS:
        where = {"database": index_name(results.index, kind), "timeField": "end"}
        yield (
            _source(results.index, kind)
            | certificate
            | {
                "name": f"{results.index} {kind}",
                "access": "proxy",
                "url": results.url,
                "jsonData": where | trusted | {"flavor": "opensearch", "version": "2.0.0"},
            }
        )


def _roles(base: str) -> Json:
    def role(cluster: list[str], actions: list[str]) -> Json:
        own = {"index_patterns": [base, f"{base}-*"], "allowed_actions": actions}
        return {"cluster_permissions": cluster, "index_permissions": [own]}

    return {
        "meshsift_reader": role(["cluster_composite_ops_ro"], ["read", "indices:admin/mappings/get"]),
        "meshsift_writer": role(
            ["cluster_composite_ops", "cluster_manage_index_templates"], ["create_index", "manage", "read", "write"]
        ),
    }


def grafana_files(places: Places, results: Results) -> dict[str, str]:
    """By path. What is under `provisioning` goes to the folder of that name."""
    provider = {"name": "meshsift", "type": "file", "options": {"path": f"{PROVISIONING}/dashboards/meshsift"}}
    trees: Json = {
        "provisioning/datasources/meshsift.yaml": {"apiVersion": 1, "datasources": [*_data_sources(results)]},
        "provisioning/dashboards/meshsift.yaml": {"apiVersion": 1, "providers": [provider]},
        "roles.yml": _roles(results.index),
        "roles_mapping.yml": {
            "meshsift_reader": {"backend_roles": [_ANONYMOUS]},
            "meshsift_writer": {"users": [results.username or "meshsift"]},
        },
    }
    texts = {path: yaml.safe_dump(tree, sort_keys=False) for path, tree in trees.items()}
    return texts | {"provisioning/dashboards/meshsift/meshsift.json": json.dumps(dashboard(places), indent=1) + "\n"}
