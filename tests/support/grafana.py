"""The searches that Grafana's OpenSearch plug-in makes of a dashboard's queries."""

import re


def filled(query, **chosen):
    """A chosen value is escaped for Lucene; All is a star."""
    for name in ("source", "dest"):
        query = query.replace(f"${name}", re.sub(r"(\W)", r"\\\1", chosen[name]) if name in chosen else "*")
    return {"query_string": {"query": query, "analyze_wildcard": True}}


def _within(field, period):
    return {"range": {field: {"gte": period[0], "lte": period[1], "format": "epoch_millis"}}}


def of_a_panel(target, period, **chosen):
    body = {"query": {"bool": {"filter": [_within(target["timeField"], period), filled(target["query"], **chosen)]}}}
    (metric,) = target["metrics"]
    if metric["type"] == "raw_data":
        return body | {"size": int(metric["settings"]["size"]), "sort": [{target["timeField"]: "desc"}]}
    inner = {metric["id"]: {metric["type"]: {"field": metric["field"]}}}
    for group in reversed(target["bucketAggs"]):
        own = {"size": int(group["settings"]["size"])} if group["type"] == "terms" else {"fixed_interval": "1h"}
        own |= {"field": group["field"], "min_doc_count": int(group["settings"]["min_doc_count"])}
        inner = {group["id"]: {group["type"]: own, "aggs": inner}}
    return body | {"size": 0, "aggs": inner}


def of_an_annotation(annotation, period, **chosen):
    edges = [_within(annotation[key], period) for key in ("timeField", "timeEndField")]
    clauses = [{"bool": {"should": edges, "minimum_should_match": 1}}, filled(annotation["target"]["query"], **chosen)]
    return {"query": {"bool": {"filter": clauses}}, "size": 10000}
