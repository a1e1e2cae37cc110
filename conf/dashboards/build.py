"""Saved objects for Kibana and OpenSearch Dashboards. Run it to rewrite the two files beside it."""

import json
from collections.abc import Iterator
from pathlib import Path

from ..templates import PROPERTIES, index_name
from .panels import Json, Places, definition, vega_lite

KIBANA, OPENSEARCH = "kibana", "opensearch-dashboards"
_VERSIONS = {
    KIBANA: {"index-pattern": "8.0.0", "visualization": "8.5.0", "search": "8.0.0", "dashboard": "8.9.0"},
    OPENSEARCH: {"index-pattern": "7.6.0", "visualization": "7.10.0", "search": "7.9.3", "dashboard": "7.9.3"},
}
_SEARCH_INDEX = "kibanaSavedObjectMeta.searchSourceJSON.index"
_FIELD_KINDS = {"keyword": "string", "text": "string", "alias": "string", "date": "date"}
_RUN_URL = "http://127.0.0.1:5000/#/experiments/1/runs/{{value}}"
# For the files that are imported by hand: each product with the archive that usually runs on it.
USUAL_PLACES = {
    KIBANA: Places(
        "meshsift",
        "src_host",
        "dest_host",
        "timestamp",
        {
            "delay": ("ps_owd", "delay_median"),
            "packet_loss": ("ps_packetloss", "packet_loss"),
            "throughput": ("ps_throughput", "throughput"),
        },
        _RUN_URL,
        "ipv6",
    ),
    OPENSEARCH: Places(
        "meshsift",
        "meta.source.hostname.keyword",
        "meta.destination.hostname.keyword",
        "pscheduler.start_time",
        {
            "delay": ("pscheduler_latency*", "result.latency.median"),
            "packet_loss": ("pscheduler_latency*", "result.packets.loss"),
            "throughput": ("pscheduler_throughput*", "result.throughput"),
        },
        _RUN_URL,
        "meta.ip_version",
    ),
}


def _search_source(query: str = "", **more: str) -> Json:
    return {"searchSourceJSON": json.dumps({"query": {"query": query, "language": "kuery"}, "filter": [], **more})}


def _field_list(properties: Json, prefix: str = "") -> Iterator[Json]:
    for name, field in properties.items():
        if "type" not in field:
            yield from _field_list(field["properties"], f"{prefix}{name}.")
        elif field["type"] not in ("nested", "object"):
            sortable, kind = field["type"] != "text", _FIELD_KINDS.get(field["type"], "number")
            yield {
                "name": prefix + name,
                "type": kind,
                "searchable": True,
                "aggregatable": sortable,
                "readFromDocValues": sortable,
            }


class _Builder:
    def __init__(self, product: str, places: Places) -> None:
        self._product, self._places = product, places
        self.objects: list[Json] = []

    def _add(self, kind: str, name: str, attributes: Json, references: list[Json] | None = None) -> Json:
        version = _VERSIONS[self._product][kind]
        saved: Json = {"type": kind, "id": f"{self._places.results_index}-{name}"}
        stamps = {"coreMigrationVersion": "8.8.0", "typeMigrationVersion": version}
        self.objects.append(
            saved
            | {"attributes": attributes, "references": references or []}
            | (stamps if self._product == KIBANA else {"migrationVersion": {kind: version}})
        )
        return saved

    def _view(self, kind: str, reference: str) -> Json:
        return {"type": "index-pattern", "id": f"{self._places.results_index}-{kind}-view", "name": reference}

    def data_view(self, kind: str) -> None:
        """It has no time field, so that tables show what is open whatever the time range."""
        run_link = {"id": "url", "params": {"urlTemplate": self._places.run_url, "labelTemplate": "MLflow run"}}
        attributes = {
            "title": index_name(self._places.results_index, kind),
            "fields": json.dumps([] if self._product == KIBANA else list(_field_list(PROPERTIES[kind]))),
            "fieldFormatMap": json.dumps({"run_id": run_link} if "run_id" in PROPERTIES[kind] else {}),
        }
        self._add("index-pattern", f"{kind}-view", attributes)

    def _visualization(
        self, name: str, title: str, kind: str, params: Json, references: list[Json] | None = None
    ) -> Json:
        state = json.dumps({"title": title, "type": kind, "aggs": [], "params": params})
        attributes = {"title": title, "visState": state, "uiStateJSON": "{}", "kibanaSavedObjectMeta": _search_source()}
        return self._add("visualization", name, attributes, references)

    def _panel(self, name: str, panel: Json) -> Json:
        if table := panel.get("table"):
            attributes = {
                "title": panel["title"],
                "columns": table["columns"],
                "sort": [[table["sort"], "desc"]],
                "kibanaSavedObjectMeta": _search_source(table["query"], indexRefName=_SEARCH_INDEX),
            }
            return self._add("search", name, attributes, [self._view(table["from"], _SEARCH_INDEX)])
        if "note" in panel:
            return self._visualization(name, panel["title"], "markdown", {"markdown": panel["note"], "fontSize": 11})
        spec = vega_lite(panel, self._places, 5 if self._product == KIBANA else 4)
        return self._visualization(name, panel["title"], "vega", {"spec": json.dumps(spec, indent=1)})

    def _kibana_controls(self, filters: dict[str, str]) -> tuple[Json, list[Json]]:
        controls = {
            f"filter{order}": {
                "type": "optionsListControl",
                "order": order,
                "width": "medium",
                "grow": True,
                "explicitInput": {"id": f"filter{order}", "fieldName": field, "title": title},
            }
            for order, (field, title) in enumerate(filters.items())
        }
        group = {
            "chainingSystem": "HIERARCHICAL",
            "controlStyle": "oneLine",
            "panelsJSON": json.dumps(controls),
            "ignoreParentSettingsJSON": json.dumps({"ignoreTimerange": True}),
        }
        references = [self._view("intervals", f"controlGroup_{id}:optionsListDataView") for id in controls]
        return {"controlGroupInput": group}, references

    def _controls_panel(self, name: str, filters: dict[str, str]) -> Json:
        options = {"type": "terms", "multiselect": True, "dynamicOptions": True, "size": 100, "order": "desc"}
        controls = [
            {
                "id": str(order),
                "type": "list",
                "fieldName": field,
                "label": title,
                "parent": "",
                "options": options,
                "indexPatternRefName": f"control_{order}_index_pattern",
            }
            for order, (field, title) in enumerate(filters.items())
        ]
        references = [self._view("intervals", str(control["indexPatternRefName"])) for control in controls]
        params = {"controls": controls, "updateFiltersOnChange": True, "useTimeFilter": False, "pinFilters": False}
        return self._visualization(f"{name}-filters", "Filters", "input_control_vis", params, references)

    def dashboard(self, name: str, page: Json) -> None:
        names = {"$src": self._places.src, "$dest": self._places.dest}
        filters = {names.get(field, field): title for field, title in page["filters"].items()}
        placed = [(self._panel(f"{name}-{key}", panel), panel["size"]) for key, panel in page["panels"].items()]
        controls, references = self._kibana_controls(filters) if self._product == KIBANA else ({}, [])
        if self._product == OPENSEARCH:
            placed.insert(0, (self._controls_panel(name, filters), [48, 5]))
        panels, x, y = [], 0, 0
        for number, (saved, (width, height)) in enumerate(placed):
            grid = {"x": x, "y": y, "w": width, "h": height, "i": str(number)}
            panel = {
                "panelIndex": str(number),
                "gridData": grid,
                "embeddableConfig": {},
                "panelRefName": f"panel_{number}",
            }
            panels.append(panel | ({"type": saved["type"]} if self._product == KIBANA else {"version": "2.0.0"}))
            references.append(saved | {"name": f"{number}:" * (self._product == KIBANA) + f"panel_{number}"})
            x, y = (x + width, y) if x + width < 48 else (0, y + height)
        attributes = {
            "title": page["title"],
            "description": page["description"],
            "version": 1,
            "panelsJSON": json.dumps(panels),
            "optionsJSON": json.dumps({"useMargins": True, "hidePanelTitles": False}),
            "timeRestore": True,
            "timeFrom": "now-7d",
            "timeTo": "now",
            "refreshInterval": {"pause": False, "value": 300_000},
            "kibanaSavedObjectMeta": _search_source(),
        }
        self._add("dashboard", name, attributes | controls, references)


def saved_objects(product: str, places: Places) -> str:
    """The text of an import file."""
    builder = _Builder(product, places)
    for kind in ("intervals", "incidents", "problems"):
        builder.data_view(kind)
    for name, page in definition().items():
        builder.dashboard(name, page)
    return "".join(json.dumps(each) + "\n" for each in builder.objects)


if __name__ == "__main__":
    for each_product, usual in USUAL_PLACES.items():
        Path(__file__).with_name(f"{each_product}.ndjson").write_text(saved_objects(each_product, usual))
