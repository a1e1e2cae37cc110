"""A host whose site gets another label stays the same host, and its records follow the label."""

from collections.abc import Sequence

from ..measurements.mesh import Link
from ..records.series import folded
from ..records.state import State


def follow_labels(state: State, links: Sequence[Link]) -> None:
    site_of = {folded(host): site for link in links for host, site in zip(link[:2], link[3:5], strict=True) if site}
    current, renamed = set(site_of.values()), dict[str | None, str | None]()
    for id, each in state.intervals.items():
        old = each.src_site, each.dest_site
        new = site_of.get(each.link_key[0], old[0]), site_of.get(each.link_key[1], old[1])
        if new != old:
            state.intervals[id] = each.but(src_site=new[0], dest_site=new[1])
            renamed |= {before: after for before, after in zip(old, new, strict=True) if before not in current}
    for id, incident in state.incidents.items() if renamed else ():
        if incident.place and incident.place["kind"] == "site" and (name := renamed.get(incident.place["name"])):
            suspects = [renamed.get(each) or each for each in incident.suspects]
            state.incidents[id] = incident.but(place=incident.place | {"name": name}, suspects=suspects)
