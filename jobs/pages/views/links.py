"""The page of a link, and that of all the links between two sites or hosts."""

from collections.abc import Iterable, Sequence

from ....conf import InputError, ServiceError
from ....conf.times import DAY, iso
from ....pipeline.facts.links import series_facts
from ....pipeline.measurements.mesh import METRICS, Link, Mesh, Span
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.store.facts import Fact
from ...desk.desk import Desk
from ...desk.explaining import explain_link
from ...desk.names import NotFound
from ..case import TRACED, usual_path
from ..parts import finding_part, link_row, mlflow_urls, thinned
from .common import (
    MONTH,
    MOST_LISTED,
    View,
    conditions,
    figure_cell,
    link_states,
    lists,
    problem_rows,
    worst_links_first,
)
from .standing import Measured

_MOST_POINTS, _MOST_PLOTTED = 3000, 12
_FAULT = ("severity", "band", "metric", "change", "start", "end", "open", "lasted", "incident")


def _faults(desk: Desk, links: Iterable[Link]) -> list[Json]:
    """Up to the shown tick, the latest first."""
    rows: list[Json] = [
        {name: value for name, value in finding_part(x, None).items() if name in _FAULT}
        | link_row(link, interval=x.id)
        | {"muted": x.muted}
        for link in links
        for x in desk.findings.latest_faults_on(link, MOST_LISTED)
    ]
    return sorted(rows, key=lambda row: -row["start"])[:MOST_LISTED]


def _problems(desk: Desk, links: Iterable[Link]) -> list[Json]:
    keys = {link.key for link in links}
    return problem_rows([each for each in desk.findings.problems if not keys.isdisjoint(each.link_keys)])


def _found_later(desk: Desk, link: Link) -> list[str]:
    return [
        f"Found later, at {wording.moment(x.detected_at)} UTC: {x.summary}"
        for x in desk.findings.intervals_found_later(link)
    ]


def link(desk: Desk, src: str, dest: str, which: tuple[int | None, str], interval_id: str | None) -> View:
    """At the shown tick; or, for an interval that was over long before, at its end."""
    settings = desk.settings
    chosen = desk.store.intervals.get(interval_id) if desk.store and interval_id else None
    if chosen and not chosen.is_open and chosen.end < desk.time.tick - settings.history(chosen.metric) + DAY:
        desk.time.tick = min(chosen.updated_at, desk.time.tick)
    if not (tick := desk.time.tick):
        raise NotFound("no tick has run yet")
    candidates = desk.links.between(src, dest, tick)
    found = next((each for each in candidates if each.key[2:] == which), candidates[0])
    explained, mesh = explain_link(desk, found, tick)
    since = tick - settings.history("throughput")
    if chosen:
        since = min(since, chosen.end)
    intervals = {interval.id: interval for interval in desk.findings.intervals_on(found, tick, since)}
    metrics, experiment = [], desk.store.facts.get(Fact.EXPERIMENT) if desk.store else None
    for each in explained["metrics"]:
        samples = mesh.series(0, METRICS.index(each["metric"]), tick - settings.history(each["metric"]), tick)
        series, asked = thinned(*samples, _MOST_POINTS), chosen.id if chosen and chosen.metric == each["metric"] else ""
        own = intervals.get(asked) or intervals.get(each["interval_id"])
        run = mlflow_urls(own, settings.mlflow, experiment) if own else None
        finding = own and finding_part(own, series | {"link": explained["link"]}, run)
        name = wording.METRIC_NAMES[each["metric"]]
        metrics.append(each | {"metric": name, "finding": finding, "series": None if own else series})
    back, other = Link(found.dest, found.src, found.ip_version), Link(found.src, found.dest, 10 - found.ip_version)
    return explained["link"], {
        "subject": settings.windows.subject,
        "sites": list(dict.fromkeys(found.ends)),
        "notes": [f"It has no measurements in the days before {iso(tick)}."] * (not metrics),
        "metrics": sorted(metrics, key=lambda each: not each["finding"]),
        "faults": _faults(desk, [found]),
        "problems": _problems(desk, [found]),
        "levels": Measured(desk).medians(
            {"This link": [found], "The way back": [back], f"IPv{other.ip_version}": [other]}
        ),
        "foundLater": _found_later(desk, found),
        "mutes": desk.mutes.on_links([found]),
        "target": {"src": found.src, "dest": found.dest, "ip_version": found.ip_version},
    }


def _plots(mesh: Mesh, outward: set[Link], desk: Desk) -> list[Json]:
    plots = []
    for channel, metric in enumerate(METRICS):
        start = desk.time.tick - desk.settings.history(metric)
        samples = [(link, mesh.series(n, channel, start, desk.time.tick)) for n, link in enumerate(mesh.links)]
        if measured := [(link, each) for link, each in samples if len(each[0])][:_MOST_PLOTTED]:
            most = 2 * _MOST_POINTS // max(len(measured), 4)
            series = [thinned(*each, most) | link_row(link) | {"back": link not in outward} for link, each in measured]
            plots.append({"metric": wording.METRIC_NAMES[metric], "series": series})
    return plots


def _paths(mesh: Mesh, outward: set[Link], tick: int) -> list[Json]:
    """The usual path of each traced link, by direction and IP version."""
    groups: dict[tuple[bool, str, str, int], list[list[str]]] = {}
    for number, link in enumerate(mesh.links):
        if path := usual_path(mesh, number, tick - TRACED, tick, set()) or usual_path(mesh, number, 0, tick, set()):
            groups.setdefault((link not in outward, *link.ends, link.ip_version), []).append(
                [link.ends[0], *path, link.ends[1]]
            )
    return [{"title": f"From {a} to {b}, IPv{version}", "paths": x} for (_, a, b, version), x in sorted(groups.items())]


def _with_latest_and_usual(rows: list[Json], links: Sequence[Link], mesh: Mesh, desk: Desk) -> list[Json]:
    """Give each link's row the cells of its two figures, by metric."""
    row_by_link: dict[Link, Json] = {
        link: row | {"latest": {}, "usual": {}} for link, row in zip(links, rows, strict=True)
    }
    for series in series_facts(links, desk.time.tick, mesh, desk.require_store(), desk.settings):
        row = row_by_link[series.link]
        row["latest"][series.metric] = figure_cell(series.latest, with_period=True)
        if series.usual:
            row["usual"][series.metric] = figure_cell(series.usual)
    return list(row_by_link.values())


def pair(desk: Desk, one: str, other: str) -> View:
    every = conditions(desk, 0)
    one, other = (desk.links.place_called(each) for each in (one, other))

    def between(a: str, b: str) -> list[int]:
        return [n for n, x in enumerate(every.links) if a in (x.src, x.src_site) and b in (x.dest, x.dest_site)]

    shown = every.of(list(dict.fromkeys([*(out := between(one, other)), *between(other, one)])))
    outward, span = {every.links[n] for n in out}, Span.for_ticks([desk.time.tick], desk.settings)
    later, rows = [_found_later(desk, link) for link in shown.links], link_states(shown)
    rows = [
        row | {"state": row["state"] + "; a fault was found later" * bool(x)}
        for row, x in zip(rows, later, strict=True)
    ]
    rows = Measured(desk).added_to(rows, shown.links)
    data: Json = {
        "ends": [one, other],
        "foundLater": [line for some in later for line in some],
        "mutes": desk.mutes.on_links(shown.links),
    }
    try:
        mesh = desk.measurements.source(span.start).read(shown.links, span)
        rows = _with_latest_and_usual(rows, shown.links, mesh, desk)
        data |= {"plots": _plots(mesh, outward, desk), "paths": _paths(mesh, outward, desk.time.tick)}
    except (InputError, ServiceError):
        data |= {"plots": [], "paths": [], "unread": True}
    faults, keys = _faults(desk, shown.links), {link.key for link in shown.links}
    ids = {each["incident"] for each in faults}  # for an incident with too many links to list
    recent = desk.findings.recent_incidents(desk.time.tick - MONTH * DAY, one).where(
        lambda x: not keys.isdisjoint(x.link_keys) or (x.id in ids and len(x.links) < x.link_count)
    )
    return f"{one} and {other}", data | lists(desk, recent) | {
        "links": worst_links_first(rows),
        "faults": faults,
        "problems": _problems(desk, shown.links),
    }
