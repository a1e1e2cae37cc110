"""Makes the saved objects for Kibana and OpenSearch Dashboards. Run it to rewrite the two files beside it."""

import json
from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from ..connections import DashboardProduct
from ..templates import PROPERTIES, Json, index_name
from ..times import MINUTE
from .grid import Grid
from .panels import Installation, definition, vega_lite

KIBANA: DashboardProduct = "kibana"
OPENSEARCH: DashboardProduct = "opensearch-dashboards"


class _ObjectType(StrEnum):
    """These are the types of saved object that an import file holds."""

    DATA_VIEW = "index-pattern"
    VISUALIZATION = "visualization"
    SEARCH = "search"
    DASHBOARD = "dashboard"


# An object states the version of its format, from which the product migrates it on import.
_FORMAT_VERSIONS = {
    KIBANA: {
        _ObjectType.DATA_VIEW: "8.0.0",
        _ObjectType.VISUALIZATION: "8.5.0",
        _ObjectType.SEARCH: "8.0.0",
        _ObjectType.DASHBOARD: "8.9.0",
    },
    OPENSEARCH: {
        _ObjectType.DATA_VIEW: "7.6.0",
        _ObjectType.VISUALIZATION: "7.10.0",
        _ObjectType.SEARCH: "7.9.3",
        _ObjectType.DASHBOARD: "7.9.3",
    },
}
_VEGA_LITE_VERSIONS = {KIBANA: 5, OPENSEARCH: 4}
_GRID_WIDTH = 48
_FILTERS_HEIGHT = 5
_SEARCH_INDEX_REFERENCE = "kibanaSavedObjectMeta.searchSourceJSON.index"
_VIEW_TYPE_BY_MAPPED_TYPE = {"keyword": "string", "text": "string", "alias": "string", "date": "date"}
_USUAL_RUN_URL = "http://127.0.0.1:5000/#/experiments/1/runs/{{value}}"

# The files that are imported by hand pair each product with the archive that usually runs on it.
USUAL_PLACES = {
    KIBANA: Installation(
        results_index="meshsift",
        src="src_host",
        dest="dest_host",
        time="timestamp",
        measurements={
            "delay": ("ps_owd", "delay_median"),
            "packet_loss": ("ps_packetloss", "packet_loss"),
            "throughput": ("ps_throughput", "throughput"),
        },
        run_url=_USUAL_RUN_URL,
        ip_version="ipv6",
    ),
    OPENSEARCH: Installation(
        results_index="meshsift",
        src="meta.source.hostname.keyword",
        dest="meta.destination.hostname.keyword",
        time="pscheduler.start_time",
        measurements={
            "delay": ("pscheduler_latency*", "result.latency.median"),
            "packet_loss": ("pscheduler_latency*", "result.packets.loss"),
            "throughput": ("pscheduler_throughput*", "result.throughput"),
        },
        run_url=_USUAL_RUN_URL,
        ip_version="meta.ip_version",
    ),
}


class _ObjectKey(NamedTuple):
    """A key identifies a saved object."""

    type: _ObjectType
    id: str

    def reference(self, name: str) -> Json:
        """Return an entry for the `references` of another object, which knows this one by that name."""
        return {"type": self.type, "id": self.id, "name": name}


class _Panel(NamedTuple):
    """A panel shows a saved object on a dashboard. Its size is in cells of the grid."""

    content: _ObjectKey
    width: int
    height: int


def _search_source(query: str = "", **extra_keys: str) -> Json:
    """Return an object's `kibanaSavedObjectMeta`, which holds its query."""
    source = {"query": {"query": query, "language": "kuery"}, "filter": [], **extra_keys}
    return {"searchSourceJSON": json.dumps(source)}


def _data_view_fields(properties: Json, prefix: str = "") -> Iterator[Json]:
    """Yield the fields of an index mapping as a data view lists them. Nested and unindexed objects are left out."""
    for name, field in properties.items():
        if "type" not in field:
            yield from _data_view_fields(field["properties"], prefix=f"{prefix}{name}.")
        elif field["type"] not in ("nested", "object"):
            is_sortable = field["type"] != "text"
            yield {
                "name": prefix + name,
                "type": _VIEW_TYPE_BY_MAPPED_TYPE.get(field["type"], "number"),
                "searchable": True,
                "aggregatable": is_sortable,
                "readFromDocValues": is_sortable,
            }


class _ImportFile:
    """Collects the saved objects for one product. Each is added after those that it refers to."""

    def __init__(self, product: DashboardProduct, installation: Installation) -> None:
        self._product = product
        self._places = installation
        self.objects: list[Json] = []

    def add_data_view(self, kind: str) -> None:
        """Add the data view of a kind of record. It has no time field, so tables show what is open at any range."""
        fields: list[Json] = []
        if self._product == OPENSEARCH:
            fields = list(_data_view_fields(PROPERTIES[kind]))
        formats = {}
        if "run_id" in PROPERTIES[kind]:
            link = {"urlTemplate": self._places.run_url, "labelTemplate": "MLflow run"}
            formats["run_id"] = {"id": "url", "params": link}
        attributes = {
            "title": index_name(self._places.results_index, kind),
            "fields": json.dumps(fields),
            "fieldFormatMap": json.dumps(formats),
        }
        self._add(self._data_view_key(kind), attributes)

    def add_dashboard(self, name: str, page: Json) -> None:
        """Add a dashboard of the definition, with its panels and its filters."""
        panels = []
        for panel_name, panel in page["panels"].items():
            content = self._add_panel_content(f"{name}-{panel_name}", panel)
            width, height = panel["size"]
            panels.append(_Panel(content, width, height))

        # Kibana holds the filters in the dashboard itself. OpenSearch Dashboards needs a panel for them.
        filters = self._filter_titles_by_field(page)
        controls: Json = {}
        references: list[Json] = []
        if self._product == KIBANA:
            controls, references = self._kibana_controls(filters)
        else:
            panels.insert(0, _Panel(self._add_filters_panel(name, filters), _GRID_WIDTH, _FILTERS_HEIGHT))

        attributes = {
            "title": page["title"],
            "description": page["description"],
            "version": 1,
            "panelsJSON": json.dumps(self._lay_out(panels)),
            "optionsJSON": json.dumps({"useMargins": True, "hidePanelTitles": False}),
            "timeRestore": True,
            "timeFrom": "now-7d",
            "timeTo": "now",
            "refreshInterval": {"pause": False, "value": 5 * MINUTE},
            "kibanaSavedObjectMeta": _search_source(),
            **controls,
        }
        self._add(self._key(_ObjectType.DASHBOARD, name), attributes, references + self._references_to(panels))

    def _key(self, object_type: _ObjectType, name: str) -> _ObjectKey:
        return _ObjectKey(object_type, id=f"{self._places.results_index}-{name}")

    def _data_view_key(self, kind: str) -> _ObjectKey:
        return self._key(_ObjectType.DATA_VIEW, f"{kind}-view")

    def _add(self, key: _ObjectKey, attributes: Json, references: Sequence[Json] = ()) -> _ObjectKey:
        """Add a saved object, stamped with the version of its format, and return its key."""
        saved_object: Json = {"type": key.type, "id": key.id, "attributes": attributes, "references": references}
        version = _FORMAT_VERSIONS[self._product][key.type]
        if self._product == KIBANA:
            saved_object["coreMigrationVersion"] = "8.8.0"
            saved_object["typeMigrationVersion"] = version
        else:
            saved_object["migrationVersion"] = {key.type: version}
        self.objects.append(saved_object)
        return key

    def _add_panel_content(self, name: str, panel: Json) -> _ObjectKey:
        """Add what a panel of the definition shows: a table, a note or a chart."""
        title = panel["title"]
        if "table" in panel:
            return self._add_table(name, title, panel["table"])
        if "note" in panel:
            params = {"markdown": panel["note"], "fontSize": 11}
            return self._add_visualization(name, title, plugin="markdown", params=params)
        spec = vega_lite(panel, self._places, version=_VEGA_LITE_VERSIONS[self._product])
        return self._add_visualization(name, title, plugin="vega", params={"spec": json.dumps(spec, indent=1)})

    def _add_table(self, name: str, title: str, table: Json) -> _ObjectKey:
        """Add a saved search, which a dashboard shows as a table of records."""
        attributes = {
            "title": title,
            "columns": table["columns"],
            "sort": [[table["sort"], "desc"]],
            "kibanaSavedObjectMeta": _search_source(table["query"], indexRefName=_SEARCH_INDEX_REFERENCE),
        }
        data_view = self._data_view_key(table["from"]).reference(_SEARCH_INDEX_REFERENCE)
        return self._add(self._key(_ObjectType.SEARCH, name), attributes, [data_view])

    def _add_visualization(
        self, name: str, title: str, plugin: str, params: Json, references: Sequence[Json] = ()
    ) -> _ObjectKey:
        """Add a visualization that the product's `plugin` draws from `params`."""
        attributes = {
            "title": title,
            "visState": json.dumps({"title": title, "type": plugin, "aggs": [], "params": params}),
            "uiStateJSON": "{}",
            "kibanaSavedObjectMeta": _search_source(),
        }
        return self._add(self._key(_ObjectType.VISUALIZATION, name), attributes, references)

    def _filter_titles_by_field(self, page: Json) -> dict[str, str]:
        """Return a dashboard's filters, with the archive's fields in place of `$src` and `$dest`."""
        archive_fields = {"$src": self._places.src, "$dest": self._places.dest}
        return {archive_fields.get(field, field): title for field, title in page["filters"].items()}

    def _kibana_controls(self, filters: dict[str, str]) -> tuple[Json, list[Json]]:
        """Return the attributes and the references that give a Kibana dashboard a drop-down list for each filter."""
        controls = {}
        references = []
        for order, (field, title) in enumerate(filters.items()):
            control_id = f"filter{order}"
            controls[control_id] = {
                "type": "optionsListControl",
                "order": order,
                "width": "medium",
                "grow": True,
                "explicitInput": {"id": control_id, "fieldName": field, "title": title},
            }
            reference_name = f"controlGroup_{control_id}:optionsListDataView"
            references.append(self._data_view_key("intervals").reference(reference_name))
        group = {
            "chainingSystem": "HIERARCHICAL",
            "controlStyle": "oneLine",
            "panelsJSON": json.dumps(controls),
            "ignoreParentSettingsJSON": json.dumps({"ignoreTimerange": True}),
        }
        return {"controlGroupInput": group}, references

    def _add_filters_panel(self, dashboard_name: str, filters: dict[str, str]) -> _ObjectKey:
        """Add the visualization that gives OpenSearch Dashboards a drop-down list for each filter."""
        options = {"type": "terms", "multiselect": True, "dynamicOptions": True, "size": 100, "order": "desc"}
        controls = []
        references = []
        for order, (field, title) in enumerate(filters.items()):
            reference_name = f"control_{order}_index_pattern"
            control = {
                "id": str(order),
                "type": "list",
                "fieldName": field,
                "label": title,
                "parent": "",
                "options": options,
                "indexPatternRefName": reference_name,
            }
            controls.append(control)
            references.append(self._data_view_key("intervals").reference(reference_name))
        params = {"controls": controls, "updateFiltersOnChange": True, "useTimeFilter": False, "pinFilters": False}
        return self._add_visualization(
            f"{dashboard_name}-filters", "Filters", plugin="input_control_vis", params=params, references=references
        )

    def _lay_out(self, panels: Sequence[_Panel]) -> list[Json]:
        """Return the entries of a dashboard's `panelsJSON`, which give each panel its position."""
        grid = Grid(_GRID_WIDTH)
        entries = []
        for number, panel in enumerate(panels):
            entry: Json = {
                "panelIndex": str(number),
                "gridData": {**grid.place(panel.width, panel.height), "i": str(number)},
                "embeddableConfig": {},
                "panelRefName": f"panel_{number}",
            }
            if self._product == KIBANA:
                entry["type"] = panel.content.type
            else:
                entry["version"] = "2.0.0"
            entries.append(entry)
        return entries

    def _references_to(self, panels: Sequence[_Panel]) -> list[Json]:
        """Return the references that tie each `panelRefName` of a dashboard to the object that the panel shows."""
        references = []
        for number, panel in enumerate(panels):
            name = f"panel_{number}"
            if self._product == KIBANA:
                name = f"{number}:{name}"
            references.append(panel.content.reference(name))
        return references


def saved_objects(product: DashboardProduct, installation: Installation) -> str:
    """Return the text of the product's import file, which has one saved object to a line."""
    import_file = _ImportFile(product, installation)
    for kind in ("intervals", "incidents", "problems", "studies"):
        import_file.add_data_view(kind)
    for name, page in definition().items():
        import_file.add_dashboard(name, page)
    return "".join(json.dumps(saved_object) + "\n" for saved_object in import_file.objects)


def _rewrite_shipped_files() -> None:
    for product, installation in USUAL_PLACES.items():
        Path(__file__).with_name(f"{product}.ndjson").write_text(saved_objects(product, installation))


if __name__ == "__main__":
    _rewrite_shipped_files()
