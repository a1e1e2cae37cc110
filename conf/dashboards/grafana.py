"""Makes one dashboard for perfSONAR 5's Grafana from the definition's tables and measurements.

It also makes the data sources and the OpenSearch roles that the dashboard needs.
"""

import json
from hashlib import blake2b

import yaml

from ..connections import Results
from ..templates import Json, index_name
from .grid import Grid
from .panels import Installation, definition

PROVISIONING = "/usr/lib/perfsonar/grafana/provisioning"
_PLUGIN = "grafana-opensearch-datasource"
_ARCHIVE_SOURCE = {"type": _PLUGIN, "uid": "f990c0c6-a920-41c2-8b3e-a43e6ff9234a"}  # perfSONAR installs this one.
_RECORD_KINDS = ("incidents", "problems", "intervals", "studies")
_UNIT_BY_METRIC = {"delay": "ms", "packet_loss": "percentunit", "throughput": "bps"}
_ANONYMOUS_ROLE = "opendistro_security_anonymous_backendrole"
_GRID_WIDTH = 24
_MOST_TABLE_ROWS = 500
_MOST_PLOTTED_HOSTS = 5  # at each end of the links
_REFRESH_WITH_TIME_RANGE = 2  # This is Grafana's code for when a variable's choices are read again.


def grafana_files(installation: Installation, results: Results) -> dict[str, str]:
    """Return the text of each file by its path. What is under `provisioning` goes to Grafana's folder of that name."""
    sources = _data_sources(results)
    provider = {"name": "meshsift", "type": "file", "options": {"path": f"{PROVISIONING}/dashboards/meshsift"}}
    role_mapping = {
        "meshsift_reader": {"backend_roles": [_ANONYMOUS_ROLE]},
        "meshsift_writer": {"users": [results.username or "meshsift"]},
    }
    return {
        "provisioning/datasources/meshsift.yaml": _as_yaml({"apiVersion": 1, "datasources": sources}),
        "provisioning/dashboards/meshsift.yaml": _as_yaml({"apiVersion": 1, "providers": [provider]}),
        "roles.yml": _as_yaml(_roles(results.index)),
        "roles_mapping.yml": _as_yaml(role_mapping),
        "provisioning/dashboards/meshsift/meshsift.json": json.dumps(dashboard(installation), indent=1) + "\n",
    }


def dashboard(installation: Installation) -> Json:
    """Return the dashboard. Its variables `$source` and `$dest` choose the links that the plots show."""
    variables = [
        _host_variable("source", label="From", field=installation.src),
        _host_variable("dest", label="To", field=installation.dest),
    ]
    return {
        "uid": _uid(installation.results_index),
        "title": installation.results_index,
        "description": definition()["overview"]["description"],
        "schemaVersion": 39,
        "time": {"from": "now-7d", "to": "now"},
        "refresh": "5m",
        "templating": {"list": variables},
        "annotations": {"list": [_incident_annotations(installation.results_index)]},
        "panels": _panels(installation),
    }


def _as_yaml(content: Json) -> str:
    return yaml.safe_dump(content, sort_keys=False)


def _uid(name: str) -> str:
    """Return a stable id for the name. It is a hash, since Grafana allows only 40 characters and no dot."""
    return "meshsift-" + blake2b(name.encode(), digest_size=8).hexdigest()


def _source_reference(results_index: str, kind: str) -> Json:
    """Return the reference to the data source for a kind of record."""
    return {"type": _PLUGIN, "uid": _uid(f"{results_index}/{kind}")}


def _host_variable(name: str, label: str, field: str) -> Json:
    """Return a drop-down list of the hosts in a field of the archive."""
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": _ARCHIVE_SOURCE,
        "query": json.dumps({"find": "terms", "field": field}),
        "refresh": _REFRESH_WITH_TIME_RANGE,
        "includeAll": True,
        "allValue": "*",
        "current": {"text": "All", "value": "$__all"},
    }


def _incident_annotations(results_index: str) -> Json:
    """Return the annotation that marks the chosen links' incidents on the plots."""
    fields = {"timeField": "start", "timeEndField": "end", "textField": "summary", "tagsField": "suspects"}
    return {
        "name": "Incidents",
        "enable": True,
        "iconColor": "orange",
        "datasource": _source_reference(results_index, "incidents"),
        "target": {"query": "links.src:$source AND links.dest:$dest AND NOT merged_into:*", **fields},
        **fields,  # The plug-in reads the fields beside the target, where Grafana's schema does not list them.
    }


def _panels(installation: Installation) -> list[Json]:
    """Return the tables and the plots of every dashboard of the definition, laid out on one grid.

    The definition's sizes are for Kibana, whose grid has twice as many columns and lower rows.
    """
    grid = Grid(_GRID_WIDTH)
    panels: list[Json] = []
    for page_name, page in definition().items():
        for panel in page["panels"].values():
            kibana_width, kibana_height = panel["size"]
            if "table" in panel:
                content = _table(panel["table"], installation, only_chosen_links=page_name == "link")
                width = _GRID_WIDTH
            elif "measurements" in panel:
                content = _plot(panel["measurements"]["metric"], installation)
                width = kibana_width // 2
            else:
                continue
            position = grid.place(width, height=kibana_height * 2 // 3)
            panels.append({**content, "id": len(panels) + 1, "title": panel["title"], "gridPos": position})
    return panels


def _querying(source: Json, time_field: str, query: str, **options: object) -> Json:
    """Return the keys of a panel that make it run one Lucene query."""
    target = {"refId": "A", "queryType": "lucene", "datasource": source, "timeField": time_field, "query": query}
    return {"datasource": source, "targets": [{**target, **options}]}


def _table_query(table: Json, only_chosen_links: bool) -> str:
    """Return the Lucene query for the rows of a table. Muted intervals are left out."""
    clauses = []
    if table["query"]:
        clauses.append(table["query"])
    if only_chosen_links:
        clauses.append("src:$source AND dest:$dest")
    if table["from"] == "intervals":
        clauses.append("NOT muted:*")
    return " AND ".join(clauses) or "*"


def _table(table: Json, installation: Installation, only_chosen_links: bool) -> Json:
    """Return the panel for a table of the definition."""
    panel = _querying(
        _source_reference(installation.results_index, table["from"]),
        time_field="end",
        query=_table_query(table, only_chosen_links),
        metrics=[{"id": "1", "type": "raw_data", "settings": {"size": str(_MOST_TABLE_ROWS), "order": "desc"}}],
        bucketAggs=[],
    )
    if "status:open" in table["query"]:
        # Each query is held to a time range, and what is open must show however long ago it was last measured.
        panel["timeFrom"] = "5y"
        panel["hideTimeOverride"] = True

    columns = table["columns"]
    cell_style = {"inspect": True, "filterable": True, "cellOptions": {"type": "auto", "wrapText": True}}
    panel["type"] = "table"
    panel["transformations"] = [
        {"id": "filterFieldsByName", "options": {"include": {"names": columns}}},
        {"id": "organize", "options": {"indexByName": {name: number for number, name in enumerate(columns)}}},
        {"id": "sortBy", "options": {"sort": [{"field": table["sort"], "desc": True}]}},
    ]
    panel["fieldConfig"] = {"defaults": {"custom": cell_style}, "overrides": []}
    return panel


def _plot(metric: str, installation: Installation) -> Json:
    """Return the panel that plots a metric's mean over time, with a series for each link."""
    _, field = installation.measurements.get(metric) or ("none", "none")
    link_fields = [name for name in (installation.src, installation.dest, installation.ip_version) if name]
    panel = _querying(
        _ARCHIVE_SOURCE,
        time_field=installation.time,
        query=f"_exists_:{field} AND NOT test.type:rtt AND {installation.src}:$source AND {installation.dest}:$dest",
        metrics=[{"id": "1", "type": "avg", "field": field}],
        bucketAggs=_group_by_link_and_time(link_fields, installation.time),
        alias=_series_name(link_fields),
    )
    dots = {"unit": _UNIT_BY_METRIC[metric], "custom": {"drawStyle": "points", "pointSize": 3}}
    panel["type"] = "timeseries"
    panel["fieldConfig"] = {"defaults": dots, "overrides": []}
    return panel


def _group_by_link_and_time(link_fields: list[str], time_field: str) -> list[Json]:
    """Return the aggregations of a plot. Their ids start at 2, since its mean has the id 1."""
    busiest = {"size": str(_MOST_PLOTTED_HOSTS), "order": "desc", "orderBy": "_count", "min_doc_count": "1"}
    groups: list[Json] = [{"type": "terms", "field": field, "settings": busiest} for field in link_fields]
    by_time = {"type": "date_histogram", "field": time_field, "settings": {"interval": "auto", "min_doc_count": "1"}}
    groups.append(by_time)
    return [{**group, "id": str(number)} for number, group in enumerate(groups, start=2)]


def _series_name(link_fields: list[str]) -> str:
    """Return the template from which Grafana names a series like `a to b IPv6`."""
    prefixes = ("", "to ", "IPv")
    words = [prefix + "{{term " + field + "}}" for prefix, field in zip(prefixes, link_fields, strict=False)]
    return " ".join(words)


def _data_sources(results: Results) -> list[Json]:
    """Return a data source for each kind of record. Like perfSONAR's own, they read anonymously, with no password."""
    certificate = {}
    if results.ca_file:
        certificate["secureJsonData"] = {"tlsCACert": f"$__file{{{results.ca_file}}}"}
        tls_options = {"tlsAuthWithCACert": True}
    else:
        tls_options = {"tlsSkipVerify": not results.verify_tls}

    sources = []
    for kind in _RECORD_KINDS:
        index = {"database": index_name(results.index, kind), "timeField": "end"}
        source = {
            **_source_reference(results.index, kind),
            **certificate,
            "name": f"{results.index} {kind}",
            "access": "proxy",
            "url": results.url,
            "jsonData": {**index, **tls_options, "flavor": "opensearch", "version": "2.0.0"},
        }
        sources.append(source)
    return sources


def _roles(results_index: str) -> Json:
    """Return the OpenSearch roles with which Grafana reads the results indices, and meshsift writes them."""

    def role(on_cluster: list[str], on_indices: list[str]) -> Json:
        permission = {"index_patterns": [results_index, f"{results_index}-*"], "allowed_actions": on_indices}
        return {"cluster_permissions": on_cluster, "index_permissions": [permission]}

    return {
        "meshsift_reader": role(
            on_cluster=["cluster_composite_ops_ro"], on_indices=["read", "indices:admin/mappings/get"]
        ),
        "meshsift_writer": role(
            on_cluster=["cluster_composite_ops", "cluster_manage_index_templates"],
            on_indices=["create_index", "manage", "read", "write"],
        ),
    }
