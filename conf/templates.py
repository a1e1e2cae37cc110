"""Names and index templates of the results indices. No field is mapped dynamically."""

from typing import Any

TEMPLATE_VERSION = 4
Mapping = dict[str, Any]


def _fields(**names_by_type: str) -> Mapping:
    return {name: {"type": kind} for kind, names in names_by_type.items() for name in names.split()}


def _alias(field: str) -> Mapping:
    return {"type": "alias", "path": field}


def _object(**properties: Mapping) -> Mapping:
    return {"properties": properties}


_RECORD = _fields(
    keyword="id status closed_reason", integer="schema_version severity", date="start end detected_at updated_at"
) | {"summary": {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 2000}}}}
_DETECTOR = _fields(
    keyword="name",
    float="score threshold hard_auc rank_auc accuracy chance_threshold",
    boolean="flagged",
    integer="test_rows subject_rows effective_rows called_rows",
    double="confidence",
)
_DETECTORS = {"type": "nested", "include_in_parent": True, "properties": _DETECTOR}
_HOPS = {side: _object(**_fields(keyword="hop", long="asn")) for side in ("hops_left", "hops_taken")}
# Nested keeps a name with its score; the copy in the parent lets Kibana filter on it.
_IMPORTANCES = {
    "type": "nested",
    "include_in_parent": True,
    "properties": _fields(keyword="feature", float="importance"),
}
PROPERTIES: dict[str, Mapping] = {
    "intervals": _RECORD
    | _fields(
        keyword="src dest src_site dest_site sites metric kind test direction unit evidence muted incident_id run_id",
        integer="ip_version",
        double="baseline observed recovery_level round_trip tcp_limit",
        float="auc rank_auc accuracy chance_threshold",
        date="referent_start subject_start subject_end",
        boolean="onset_seen",
    )
    | {
        **_fields(keyword="scored_on model"),
        "detectors": _DETECTORS,
        "importances": _IMPORTANCES,
        **_HOPS,
        "roc": {"type": "object", "enabled": False},
        # The archives' names for a link's ends, so that one dashboard filter serves results and measurements.
        "src_host": _alias("src"),
        "dest_host": _alias("dest"),
        "meta": _object(
            source=_object(hostname=_object(keyword=_alias("src"))),
            destination=_object(hostname=_object(keyword=_alias("dest"))),
        ),
    },
    "incidents": _RECORD
    | _fields(
        keyword="kind cause suspects suspect_hops suspect_sites sites metrics merged_into split_from",
        integer="link_count links_recovered recurrences peak_severity",
        date="spell_start silent_since",
    )
    | {
        "metric": _alias("metrics"),
        "acknowledged": _object(**_fields(keyword="by", date="at", text="note")),
        "judged": _object(**_fields(keyword="by verdict", date="at", text="note")),
        "place": _object(**_fields(keyword="kind name side test near", integer="ip_version", float="share score")),
        "hop_owners": _object(**_fields(keyword="hop site network", long="asn")),
        "downtimes": _object(**_fields(keyword="site", date="start end", boolean="outage", text="description")),
        "earlier_spells": _object(**_fields(date="start end silent_since")),
        "worst": _object(**_fields(integer="severity harm", text="what")),
        "links": _object(**_fields(keyword="src dest test", integer="ip_version")),
        "detectors": _DETECTORS,
        "importances": _IMPORTANCES,
        **_HOPS,
    },
    "ticks": _fields(
        keyword="id run_id owner scope",
        date="tick stale_since",
        float="seconds",
        integer="schema_version links documents values_set_aside changes series_scored "
        "series_too_short series_constant intervals_opened intervals_open incidents_opened incidents_open",
    )
    | {"skipped": {"type": "object", "enabled": False}},
    "problems": _RECORD
    | _fields(
        keyword="kind suspects sites side metric unit cause place",
        integer="ip_version link_count",
        double="measured expected",
        date="since marked_at",
    )
    | {
        "links": _object(**_fields(keyword="src dest test", integer="ip_version")),
        "accepted": _object(**_fields(keyword="by", date="at", text="note", double="measured")),
    },
    "levels": _fields(keyword="id", integer="schema_version", date="day until", long="tests")
    | {name: {"type": "object", "enabled": False} for name in ("links", "columns")},
    "missed": _fields(keyword="id place peer metric by", integer="schema_version", date="start end at", text="note"),
    "mutes": _fields(
        keyword="id host site src dest metric by",
        integer="schema_version ip_version",
        date="start end at",
        text="reason",
    )
    | {"lifted": _object(**_fields(keyword="by", date="at"))},
}


def index_name(base: str, kind: str) -> str:
    return base if kind == "intervals" else f"{base}-{kind}"


def index_layout(kind: str) -> Mapping:
    return {
        "settings": {"number_of_shards": 1, "auto_expand_replicas": "0-1"},
        "mappings": {"dynamic": False, "_meta": {"format": TEMPLATE_VERSION}, "properties": PROPERTIES[kind]},
    }


def index_template(base: str, kind: str, layout: Mapping) -> Mapping:
    return {
        "index_patterns": [index_name(base, kind)],
        "priority": 500,
        "version": TEMPLATE_VERSION,
        "template": layout,
    }
