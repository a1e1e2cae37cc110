"""A past day's levels, from the archive. It sums up delay, loss and traceroutes itself, by aggregations.

Throughput has a few tests a day, which are fewer numbers than their summary. They are read, and their levels are exact.
"""

from collections.abc import Iterator

from ....conf.times import DAY, SECOND
from ...measurements.mesh import USUAL_PACKETS, Link, Span, unique_links
from ...records.findings import Json
from ...standing.levels import Levels, fuller, levels_of
from .layout import Layout
from .reader import ArchiveSource

_DELAYS = {"delay": 1, "delay_mean": 1, "rtt_seconds": 1000}  # to ms; the first that the index has is used
_GROUPS_AT_ONCE = 1000  # each holds a sketch of its percentiles


def days_with_documents(archive: ArchiveSource, start: int, end: int) -> set[int]:
    return {day for layout in archive.layouts for day in archive.counts(layout, start, end, size=DAY)}


def _delay_role(layout: Layout) -> str | None:
    return next((role for role in _DELAYS if role in layout.values), None)


def _questions(layout: Layout) -> Json:
    """For each channel, which documents have a value, and what to ask of them."""
    field = {role: {"field": layout.fields[role][0].name} for role in ("timestamp", *layout.values)}
    last, asked = {"last": {"max": field["timestamp"]}}, {}

    def between(role: str, **edges: float) -> Json:
        return {"range": {field[role]["field"]: edges}}

    if role := _delay_role(layout):  # a delay of 0 is what some ingests store at total loss
        measured = {"bool": {"should": [between(role, gt=0), between(role, lt=0)]}}
        quartiles = {"quartiles": {"percentiles": field[role] | {"percents": [25, 50, 75], "keyed": False}}}
        width = {"width": {"max": field["bucket_width"]}} if "bucket_width" in field else {}
        asked["delay"] = {"filter": measured, "aggs": last | quartiles | width}
    if losses := [role for role in ("packet_loss", "lost") if role in field]:
        possible = [between(role, gte=0, **{"lte": 1} if role == "packet_loss" else {}) for role in losses]
        sums: Json = {role: {"stats": field[role]} for role in (*losses, "sent") if role in field}
        if "packet_loss" in field:
            sums["quartiles"] = {"percentiles": field["packet_loss"] | {"percents": [25, 50, 75], "keyed": False}}
        asked["packet_loss"] = {"filter": {"bool": {"should": possible}}, "aggs": last | sums}
    return asked | ({"route": {"filter": {"match_all": {}}, "aggs": last}} if "route" in field else {})


def _fields(channel: str, answer: Json, layout: Layout) -> dict[str, float]:
    tests = answer["doc_count"]
    found = {"tests": tests, "last": answer["last"]["value"] % DAY // SECOND}
    low, middle, high = [x["value"] or 0 for x in answer.get("quartiles", {}).get("values", ())] or (0, 0, 0)
    if channel == "delay":
        scale = _DELAYS[str(_delay_role(layout))] * 1000 * (answer.get("width", {}).get("value") or 0.001)
        found |= {"level": middle * scale, "spread": (high - low) * scale}
    if channel == "packet_loss":
        share, lost, sent = (answer.get(role, {"count": 0, "sum": 0}) for role in ("packet_loss", "lost", "sent"))
        packets = sent["sum"] + max(tests - sent["count"], 0) * USUAL_PACKETS
        level = share["sum"] / share["count"] if share["count"] >= lost["count"] else lost["sum"] / max(packets, 1)
        found |= {"level": level, "spread": high - low, "packets": packets}
    return found


def _summaries(archive: ArchiveSource, day: int, end: int) -> Iterator[tuple[Link, str, dict[str, float]]]:
    for layout in archive.layouts:
        if asked := _questions(layout):
            for link, group in archive.groups(layout, day, end, asked, _GROUPS_AT_ONCE):
                yield from ((link, x, _fields(x, group[x], layout)) for x in asked if group[x]["doc_count"])


def levels_of_day(archive: ArchiveSource, day: int, until: int) -> Levels:
    end = min(day + DAY, until)
    summaries, of_throughput = list(_summaries(archive, day, end)), Span(end, day, end)
    tested = archive.list_links(of_throughput)
    levels = Levels.empty(unique_links([*tested, *(link for link, _, _ in summaries)]), day, end)
    # A link whose address or label changed that day is in several groups, and the fullest comes last.
    for link, channel, fields in sorted(summaries, key=lambda each: each[2]["tests"]):
        for name, value in fields.items():
            levels.column(channel, name)[0, levels.numbers[link.key]] = value
    read = levels_of(archive.read(tested, of_throughput), levels.links, day, end)
    return Levels(levels.links, day, until, fuller(levels.table, read.table))
