"""A headline says what is wrong and where, in a few words."""

import pytest

from meshsift.pipeline.records import headlines
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.records.parts import ListedLink, Place, ScoredPlace
from meshsift.pipeline.records.vocabulary import Cause, IncidentKind, PlaceKind, Side

SITES = {"a": "A", "b": "B"}
A_TO_B = ListedLink("a", "b", 4)
B_TO_A = ListedLink("b", "a", 4)


def incident(*place, **fields):
    fields = {"metrics": ["delay"]} | fields
    return Incident(id="1", start=0, end=1, detected_at=1, updated_at=1, place=ScoredPlace(Place(*place)), **fields)


@pytest.mark.parametrize(
    ("record", "headline"),
    [
        (incident(PlaceKind.SITE, "A", Side.BOTH, 6), "Higher delay to and from A over IPv6"),
        (incident(PlaceKind.SITE, "A", Side.TO, metrics=["delay", "packet_loss"]), "Higher delay and packet loss to A"),
        (incident(PlaceKind.SITE, "A", Side.TO, metrics=["packet_loss"], cause=Cause.OUTAGE), "Outage to A"),
        (incident(PlaceKind.SITE, "A", Side.FROM, kind=IncidentKind.CLOCK, suspects=["a"]), "Clock offset at a"),
        (incident(PlaceKind.HOST, "a", Side.BOTH, kind=IncidentKind.SILENCE), "No results from a"),
        (incident(PlaceKind.ARCHIVE, kind=IncidentKind.SILENCE), "No results from the archive"),
        (incident(PlaceKind.HOP, "192.0.2.1", kind=IncidentKind.REROUTE), "Route change through 192.0.2.1"),
        (incident(PlaceKind.SHARED, metrics=["throughput"]), "Lower throughput on a shared path"),
        (incident(PlaceKind.LINK, links=[B_TO_A]), "Higher delay from B to A"),
        (incident(PlaceKind.LINK, links=[A_TO_B, B_TO_A]), "Higher delay between A and B"),
    ],
)
def test_a_headline_names_the_trouble_and_the_place(record, headline):
    assert headlines.of_incident(record, SITES) == headline


def test_the_change_is_the_summarys_figures_whatever_the_place_is_called():
    summary = "Delay up 5.0 ms and 2% packet loss on 3 links from Newcastle on Tyne; cause unknown."
    record = incident(PlaceKind.SITE, "Newcastle on Tyne", Side.FROM, summary=summary)
    assert headlines.change_in(record) == "Delay up 5.0 ms and 2% packet loss"


@pytest.mark.parametrize(
    ("summary", "fields", "count"),
    [
        ("Throughput down 87% on 1,048 of 1,052 links to A; cause unknown.", {}, 1048),
        ("Throughput down 95% on 1,052 links to A; cause unknown. 11 of the links are well again.", {}, 1052),
        ("Throughput down 95% on 3 of 1,052 links to A; cause unknown.", {"silent_since": 1}, 1052),
    ],
)
def test_the_change_is_of_the_links_that_the_summary_gives_it_for(summary, fields, count):
    record = incident(PlaceKind.SITE, "A", Side.TO, summary=summary, link_count=1052, links_recovered=11, **fields)
    assert headlines.links_of_change(record) == count
