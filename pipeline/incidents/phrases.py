"""The phrases that an incident's summary is made of."""

from collections.abc import Sequence
from statistics import mode

from ..measurements.mesh import Link
from ..records import wording
from ..records.fault import Fault
from ..records.parts import Place, Worst
from ..records.patterns import Following
from ..records.vocabulary import Cause, ClosedReason, IntervalKind, Metric, PlaceKind, Side, Sign
from ..tuning import EASED, TELLS
from .diagnosis import Retransmits
from .matching import days_apart
from .middles import measured_middle
from .troubles import Trouble, Troubles, tests_fail

_MOST_NAMES = 2
_SHORT_ID = 8
_LOSS_ADJECTIVES: dict[IntervalKind | None, str] = {
    IntervalKind.INTERMITTENT: "intermittent ",
    IntervalKind.STANDING: "standing ",
}


def sentence(what: str, where_and_why: str) -> str:
    """Join the two halves of a summary, with a capital letter at its start."""
    return f"{what[0].upper()}{what[1:]} {where_and_why}"


def _usual_kind(troubles: Sequence[Trouble]) -> IntervalKind | None:
    """Return the commonest kind of these troubles. It is None where the commonest is to be bad only at times."""
    return mode([None if trouble.is_at_times else trouble.kind for trouble in troubles])


def _throughput(troubles: Sequence[Trouble]) -> str:
    if tests_fail(troubles):
        return "throughput tests fail"
    lost = measured_middle([1 - trouble.level / max(trouble.baseline, 1) for trouble in troubles])
    if _usual_kind(troubles) is None:
        return f"throughput {lost:.0%} lower at times"
    return f"throughput down {lost:.0%}"


def _delay(troubles: Sequence[Trouble]) -> str:
    rise = wording.quantity(measured_middle([trouble.level - trouble.baseline for trouble in troubles]), "delay")
    kind = _usual_kind(troubles)
    if kind is None:
        return f"delay {rise} higher at times"
    if kind != IntervalKind.SPREAD:
        return f"delay up {rise}"
    if Sign.SPIKES in troubles[0].signs:
        return f"delay spikes of {rise}"
    return f"jitter (slow packets {rise} later)"


def _loss(troubles: Sequence[Trouble]) -> str:
    levels = [trouble.level for trouble in troubles]
    down = sum(trouble.is_outage for trouble in troubles)
    # Enough links are down to call it an outage, but the middle link is not. Its figure would hide them.
    if TELLS * len(troubles) <= down <= len(troubles) / 2:
        return f"up to {wording.quantity(max(levels), 'packet_loss')} packet loss"
    adjective = _LOSS_ADJECTIVES.get(_usual_kind(troubles), "")
    return f"{wording.quantity(measured_middle(levels), 'packet_loss')} {adjective}packet loss"


def figure(metric: Metric, troubles: Sequence[Trouble]) -> str:
    """Give one metric's figure on the middle link, such as "delay up 12.0 ms"."""
    if metric == "throughput":
        return _throughput(troubles)
    if metric == "delay":
        return _delay(troubles)
    return _loss(troubles)


def figures(troubles: Troubles) -> str:
    """Give each metric's figure, such as "delay up 12.0 ms and 2% packet loss"."""
    return wording.listed([figure(metric, of_metric) for metric, of_metric in troubles.items()])


def _link_count(fault: Fault) -> str:
    """Count its links, such as "8 links", or "3 of 8 links" if five are well again."""
    links = wording.counted(fault.extent.count, "link")
    return f"{fault.extent.unwell:,} of {links}" if fault.extent.recovered else links


def _over_version(place: Place) -> str:
    return f" over IPv{place.ip_version}" if place.ip_version else ""


def _between_sites(place: Place, links: Sequence[Link]) -> str:
    """Name the sites at the ends of links that have no named place, such as "from A and B to C"."""
    ends = [link.ends for link in links]
    sources = sorted({source for source, _ in ends})
    destinations = sorted({destination for _, destination in ends})
    is_both_ways = sources == destinations and len(sources) == 2
    if place.kind == PlaceKind.LINK and is_both_ways:
        return f"between {wording.listed(sources)}"
    from_where = wording.listed(sources, _MOST_NAMES)
    to_where = wording.listed(destinations, _MOST_NAMES)
    return f"from {from_where} to {to_where}{_over_version(place)}"


def where(fault: Fault, links: Sequence[Link], is_one_side_left: bool = False) -> str:
    """Say where a degradation is, such as "on 3 of 8 links from CERN". `links` are its unwell links.

    With `is_one_side_left`, it was on both sides of its place, so the count of all its links is not that of one side.
    """
    place = fault.place
    if place.is_end:
        count = _link_count(fault) if links else "links"  # A host can be flagged while none of its links is.
        side = "to and from" if place.side == Side.BOTH else place.side
        if is_one_side_left:
            count += ", now only"
        return f"on {count} {side} {fault.suspects[0]}{_over_version(place)}"
    if fault.extent.count == 1:
        return f"on {links[0].name}"
    if place.near:
        return f"on {_link_count(fault)} through {place.name}, next to {place.near}"
    if place.name:
        return f"on {_link_count(fault)} through {place.name}"
    return f"on {_link_count(fault)} {_between_sites(place, links)}"


def route(fault: Fault) -> str:
    """Say how the route changed, such as "left 192.0.2.1 (AS513) for 198.51.100.7"."""
    left = wording.listed([wording.hop_name(hop) for hop in fault.hops_left], _MOST_NAMES)
    taken = wording.listed([wording.hop_name(hop) for hop in fault.hops_taken], _MOST_NAMES)
    return f"left {left} for {taken}"


def why(fault: Fault, cause: Cause, retransmits: Retransmits | None) -> str:
    """Say what a degradation looks like. `retransmits` are given where they decided the cause."""
    words = "cause unknown"
    if cause != Cause.UNKNOWN:
        words = f"looks like {wording.CAUSE_NAMES[cause]}"
        if retransmits:
            words += f": a test has {retransmits.during:,.0f} retransmits, and had {retransmits.before:,.0f}"
    if fault.hops_left:
        return f"{words}: {route(fault)}"
    if fault.place.kind == PlaceKind.SHARED:
        return f"no single place to blame; {words}"
    return words


def known_pattern(following: Following) -> str:
    """Say what an incident follows, in the place of `why`."""
    if following.hours:
        return f"it falls in the known busy hours, {following.hours.in_words}"
    return f"it follows the known slow route through {wording.listed(following.hops, _MOST_NAMES)}"


def beside_the_usual(following: Following | None) -> list[str]:
    """Return the sentence on whether it is worse than is usual in the pattern that it follows, or none."""
    if not following:
        return []
    level = wording.quantity(following.level, following.metric)
    usual = wording.quantity(following.usual, following.metric)
    rise = "a rise of " if following.metric == "delay" else ""
    verdict = "worse than usual" if following.is_worse else "no worse than usual"
    return [f"That is {verdict} there: {rise}{level}, against {usual}."]


def _recurrence(fault: Fault) -> str:
    """Say how often it has come back. From the second time on, a fixed time of day is named in place of the date."""
    days = days_apart(fault.start, fault.spell_start)
    when = f"last at {wording.moment(fault.spell_start)}"
    if days and fault.recurrences > 1:
        recurring = "recurring daily" if days == fault.recurrences else "recurring"
        when = f"{recurring} at about {wording.time_of_day(fault.spell_start)}"
    return f"It has come back {wording.times(fault.recurrences)}, {when} UTC."


def its_past(fault: Fault) -> list[str]:
    """Return the sentences on the fault that it was split from, and on how often it has come back."""
    sentences = []
    if fault.split_from:
        sentences.append(f"It was part of incident {fault.split_from[:_SHORT_ID]}.")
    if fault.recurrences:
        sentences.append(_recurrence(fault))
    return sentences


def its_worst(worst: Worst | None, harm: int) -> list[str]:
    """Return the sentence on its worst figure if the harm has plainly eased since, and else none."""
    if worst is None or (worst.harm or 0) < harm + EASED:
        return []
    return [f"At its worst: {worst.what}."]


def its_silence(fault: Fault) -> list[str]:
    """Return the sentence on a degradation's last result if its links fell silent, and else none."""
    if not fault.silent_since:
        return []
    stopped = "Its results paused at" if fault.closed_reason == ClosedReason.RECOVERED else "No results since"
    return [f"{stopped} {wording.moment(fault.silent_since)} UTC."]


def its_recovery(fault: Fault) -> list[str]:
    """Return the sentence on how many of its links are well again if any is, and else none."""
    recovered = fault.extent.recovered
    if not recovered:
        return []
    how_many = "All" if recovered == fault.extent.count else f"{recovered:,}"
    verb = "is" if recovered == 1 else "are"
    return [f"{how_many} of the links {verb} well again."]


def its_merging(fault: Fault) -> str:
    return f"Now part of incident {(fault.merged_into or '')[:_SHORT_ID]}."


def _silent_where(fault: Fault) -> str:
    """Say whose results have stopped, such as "from ps.example on 12 links" or "on a → b and c → d"."""
    extent = fault.extent
    if fault.place.kind in (PlaceKind.LINK, PlaceKind.SHARED):
        names = [wording.listed_link_name(link) for link in extent.listed]
        names += ["" for _ in range(extent.count - len(names))]  # Those beyond the list are only counted.
        return f"on {wording.listed(names, _MOST_NAMES)}"
    side = Side.TO if fault.place.side == Side.TO else Side.FROM
    whose = wording.listed(fault.suspects) or "the archive"
    return f"{side} {whose} on {wording.counted(extent.count, 'link')}"


def silence(fault: Fault, last_result: int) -> str:
    """Describe a silence, such as "No IPv6 latency measurements from ps.example on 12 links after …"."""
    what = "measurements"
    if fault.place.test:
        what = f"{fault.place.test} {what}"
    if fault.place.ip_version:
        what = f"IPv{fault.place.ip_version} {what}"
    return f"No {what} {_silent_where(fault)} after {wording.moment(last_result)} UTC."


def its_first_stop(fault: Fault) -> str:
    """Say when a silence began whose tests did not all stop together."""
    return f"Some tests had stopped at {wording.moment(fault.spell_start)} UTC."


def reroute(fault: Fault) -> str:
    """Describe a change of route, such as "Route change on 12 links: left A for B."."""
    return f"Route change on {wording.counted(fault.extent.count, 'link')}: {route(fault)}."
