"""A host whose site gets another label stays the same host, and its records follow the label."""

from collections.abc import Mapping, Sequence

from ..measurements.mesh import Link
from ..records.copying import replace
from ..records.series import folded
from ..records.state import State
from ..records.vocabulary import PlaceKind

_NewLabels = dict[str | None, str | None]


def _sites_by_host(links: Sequence[Link]) -> dict[str, str]:
    sites = {}
    for link in links:
        if link.src_site:
            sites[folded(link.src)] = link.src_site
        if link.dest_site:
            sites[folded(link.dest)] = link.dest_site
    return sites


def _relabel_intervals(state: State, site_of: Mapping[str, str]) -> _NewLabels:
    """Give each interval the present sites of its hosts. Returns the new label of each one that is no longer used."""
    labels_in_use = set(site_of.values())
    new_labels: _NewLabels = {}
    for id, interval in state.intervals.items():
        src, dest, _, _ = interval.link_key
        src_site = site_of.get(src, interval.src_site)
        dest_site = site_of.get(dest, interval.dest_site)
        if src_site == interval.src_site and dest_site == interval.dest_site:
            continue
        state.intervals[id] = replace(interval, src_site=src_site, dest_site=dest_site)
        if interval.src_site not in labels_in_use:
            new_labels[interval.src_site] = src_site
        if interval.dest_site not in labels_in_use:
            new_labels[interval.dest_site] = dest_site
    return new_labels


def _relabel_faults(state: State, new_labels: _NewLabels) -> None:
    """Rename the place and the suspects of each fault that blames a site under its old label, and of its incident."""
    for id, fault in state.faults.items():
        new_name = new_labels.get(fault.place.name)
        if fault.place.kind != PlaceKind.SITE or not new_name:
            continue
        suspects = [new_labels.get(suspect) or suspect for suspect in fault.suspects]
        renamed = replace(fault, place=fault.place._replace(name=new_name), suspects=suspects)
        state.faults[id] = renamed
        if id in state.incidents:
            state.incidents[id] = replace(state.incidents[id], place=renamed.scored_place, suspects=suspects)


def follow_labels(state: State, links: Sequence[Link]) -> None:
    """Bring the site labels in the state up to date with those of the links."""
    new_labels = _relabel_intervals(state, _sites_by_host(links))
    if new_labels:
        _relabel_faults(state, new_labels)
