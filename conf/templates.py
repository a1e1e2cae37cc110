"""Defines the names and the index templates of the results indices. No field is mapped dynamically."""

from typing import Any

TEMPLATE_VERSION = 5
_TEMPLATE_PRIORITY = 500
Json = dict[str, Any]


def _fields(**names_by_type: str) -> Json:
    """Map fields by their type: `date="start end"` gives {"start": {"type": "date"}, "end": {"type": "date"}}."""
    fields = {}
    for field_type, names in names_by_type.items():
        for name in names.split():
            fields[name] = {"type": field_type}
    return fields


def _object(**names_by_type: str) -> Json:
    """Map an object with these fields, which are given as for `_fields`."""
    return {"properties": _fields(**names_by_type)}


def _nested(**names_by_type: str) -> Json:
    """Map a list of objects with these fields, which are given as for `_fields`.

    Nesting keeps each name together with its score. The copy in the parent lets Kibana filter on them.
    """
    return {"type": "nested", "include_in_parent": True, "properties": _fields(**names_by_type)}


def _unindexed() -> Json:
    """Map an object that is stored, but cannot be searched."""
    return {"type": "object", "enabled": False}


def _alias(field: str) -> Json:
    return {"type": "alias", "path": field}


def _hostname_alias(field: str) -> Json:
    """Map an object whose `hostname.keyword`, as perfSONAR 5 names a host, is an alias of the field."""
    return {"properties": {"hostname": {"properties": {"keyword": _alias(field)}}}}


# Intervals, incidents and problems all have these fields.
_RECORD = {
    **_fields(
        keyword="id status closed_reason", integer="schema_version severity", date="start end detected_at updated_at"
    ),
    "summary": {"type": "text", "fields": {"keyword": {"type": "keyword", "ignore_above": 2000}}},
}
_IMPORTANCES = _nested(keyword="feature", float="importance")
_DETECTORS = _nested(
    keyword="name",
    float="score threshold hard_auc rank_auc accuracy chance_threshold",
    boolean="flagged",
    integer="test_rows subject_rows effective_rows called_rows",
    double="confidence",
)
# Intervals and incidents say with these fields why they were flagged.
_EXPLANATION = {
    "detectors": _DETECTORS,
    "importances": _IMPORTANCES,
    "hops_left": _object(keyword="hop", long="asn"),
    "hops_taken": _object(keyword="hop", long="asn"),
}
_LINKS = _object(keyword="src dest test", integer="ip_version")
_HOP_OWNERS = _object(keyword="hop site network", long="asn")
_BUSY_HOURS = _object(integer="from to", keyword="days")

_INTERVALS = {
    **_RECORD,
    **_fields(
        keyword="src dest src_site dest_site sites metric kind test direction unit evidence muted incident_id run_id",
        integer="ip_version",
        double="baseline observed recovery_level round_trip tcp_limit",
        float="auc rank_auc accuracy chance_threshold",
        date="referent_start subject_start subject_end",
        boolean="onset_seen",
    ),
    **_fields(keyword="scored_on model"),
    **_EXPLANATION,
    "roc": _unindexed(),
    "recipe": _unindexed(),
    # These are the archives' names for a link's ends, so that one dashboard filter serves results and measurements.
    "src_host": _alias("src"),
    "dest_host": _alias("dest"),
    "meta": {"properties": {"source": _hostname_alias("src"), "destination": _hostname_alias("dest")}},
}
_INCIDENTS = {
    **_RECORD,
    **_fields(
        keyword="kind cause suspects suspect_hops suspect_sites sites metrics merged_into split_from",
        integer="link_count links_recovered recurrences peak_severity",
        date="spell_start silent_since",
    ),
    "metric": _alias("metrics"),
    "acknowledged": _object(keyword="by", date="at", text="note"),
    "judged": _object(keyword="by verdict cause place", date="at", text="note"),
    "place": _object(keyword="kind name side test near", integer="ip_version", float="share score"),
    "hop_owners": _HOP_OWNERS,
    "downtimes": _object(keyword="site", date="start end", boolean="outage", text="description"),
    "earlier_spells": _object(date="start end silent_since"),
    "worst": _object(integer="severity harm", text="what"),
    "follows": {
        "properties": {
            **_fields(keyword="problem_id metric hops", double="share level usual", boolean="is_worse"),
            "hours": _BUSY_HOURS,
        }
    },
    "links": _LINKS,
    **_EXPLANATION,
}
_TICKS = {
    **_fields(
        keyword="id run_id owner scope",
        date="tick stale_since",
        float="seconds",
        integer="schema_version links documents values_set_aside changes series_scored "
        "series_too_short series_constant intervals_opened intervals_open incidents_opened incidents_open",
    ),
    "skipped": _unindexed(),
}
_PROBLEMS = {
    **_RECORD,
    **_fields(
        keyword="kind suspects sites side metric unit cause place",
        integer="ip_version link_count",
        double="measured expected",
        date="since marked_at",
    ),
    "links": _LINKS,
    "accepted": _object(keyword="by", date="at", text="note", double="measured"),
    # The rest is only for what follows the clock or a route.
    **_fields(keyword="suspect_hops", boolean="inferred", integer="weeks weeks_worse", float="share link_hours auc"),
    "hours": _BUSY_HOURS,
    "hop_owners": _HOP_OWNERS,
    "importances": _IMPORTANCES,
    "routes": _unindexed(),
    "witnesses": _unindexed(),
}
_LEVELS = {
    **_fields(keyword="id", integer="schema_version", date="day until", long="tests"),
    "links": _unindexed(),
    "columns": _unindexed(),
    "source": _unindexed(),
}
_MISSED = _fields(keyword="id place peer metric by", integer="schema_version", date="start end at", text="note")
_MUTES = {
    **_fields(
        keyword="id host site src dest metric by",
        integer="schema_version ip_version",
        date="start end at",
        text="reason",
    ),
    "lifted": _object(keyword="by", date="at"),
}
_MARKS = {
    **_fields(
        keyword="id kind subject by verdict cause place",
        integer="schema_version spell severity",
        date="at marked_at",
        text="note",
        boolean="on_lone_link",
        double="measured",
    ),
    "mute": _unindexed(),
}
_RECEIPTS = _fields(keyword="id channel", integer="schema_version", date="end")
_STUDIES = {
    **_fields(
        keyword="id study sites hosts classifier leading_feature dta_feature engine device run_id",
        integer="schema_version features row_seconds subject_rows referent_rows",
        date="start end detected_at updated_at referent_start subject_start subject_end",
        float="auc rank_auc accuracy chance_threshold",
        boolean="flagged lengthened",
        text="note",
    ),
    "detectors": _DETECTORS,
    "importances": _IMPORTANCES,
    "roc": _unindexed(),
}

# Each kind of record has an index of its own, with these fields.
PROPERTIES: dict[str, Json] = {
    "intervals": _INTERVALS,
    "incidents": _INCIDENTS,
    "ticks": _TICKS,
    "problems": _PROBLEMS,
    "levels": _LEVELS,
    "missed": _MISSED,
    "mutes": _MUTES,
    "marks": _MARKS,
    "receipts": _RECEIPTS,
    "studies": _STUDIES,
}


def index_name(base: str, kind: str) -> str:
    """Return the name of the index for a kind of record, such as `meshsift-incidents`. Intervals take the base name."""
    return base if kind == "intervals" else f"{base}-{kind}"


def index_layout(kind: str) -> Json:
    """Return the settings and mappings of the index for a kind of record."""
    return {
        "settings": {"number_of_shards": 1, "auto_expand_replicas": "0-1"},
        "mappings": {"dynamic": False, "_meta": {"format": TEMPLATE_VERSION}, "properties": PROPERTIES[kind]},
    }


def index_template(base: str, kind: str, layout: Json) -> Json:
    """Return the template that gives the layout to the index for a kind of record."""
    return {
        "index_patterns": [index_name(base, kind)],
        "priority": _TEMPLATE_PRIORITY,
        "version": TEMPLATE_VERSION,
        "template": layout,
    }
