"""Finds throughput that is far below what the same far ends reach with others, or below the other IP version."""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...models.compiled import Array
from ...models.levels import medians, polish
from ..records.problems import Problem, ProblemKind
from ..records.vocabulary import Side
from ..records.wording import quantity
from ..shares import is_half_or_more, is_majority
from .blame import DEST, SRC, Blame, problem_at
from .bottlenecks import bottleneck_of
from .rollup import roll_up
from .sides import level_of
from .survey import OTHER_IP_VERSION, LevelSurvey, last_week
from .tuning import EARLIER_DAYS, LOPSIDED, MIN_PEERS, SLOW, SLOW_PAIR

_METRIC: Final = "throughput"
_LEAST_RATE = 1000  # This many bit/s stand in for a failed test's 0, which has no logarithm.
_WORTH_MENTIONING = 2  # A summary mentions the way back, or the other IP version, if it is this many times as fast.


class _PeerFit(NamedTuple):
    """What each link would reach in bit/s, to judge by the other links. It is NaN where there are too few of them."""

    with_usual_end: Array  # The rows SRC and DEST hold the rate if that end were as good as the usual host.
    with_usual_path: Array  # This is the rate if the path between its two ends were as good as the usual one.


class _Expectation(NamedTuple):
    """What each of some slow links should reach in bit/s, and the words for where those rates come from."""

    rates: Array
    source: str


def _fit_to_peers(survey: LevelSurvey, rates: Array) -> _PeerFit:
    """Split the log rates of each IP version into parts for senders and receivers, and predict each link from them."""
    ends = survey.ends
    fit = _PeerFit(with_usual_end=np.full((2, len(rates)), np.nan), with_usual_path=np.full(len(rates), np.nan))
    is_measured = np.isfinite(rates)
    for ip_version in np.unique(ends.versions[is_measured]):
        links = is_measured & (ends.versions == ip_version)
        if links.sum() <= MIN_PEERS:
            continue
        parts = polish(
            values=np.log(np.maximum(rates[links], _LEAST_RATE)),
            senders=ends.hosts[SRC, links],
            receivers=ends.hosts[DEST, links],
            lengths=np.log(survey.round_trips[links]),
            min_links=MIN_PEERS,
        )
        # Two fast ends promise no more than the slower of them does: the path may be the limit, and that is no fault.
        most_promised = np.maximum(np.minimum(parts.sender, parts.receiver), 0)
        part_of_both = np.minimum(parts.sender + parts.receiver, most_promised)
        fit.with_usual_end[SRC, links] = np.exp(parts.usual + parts.receiver)
        fit.with_usual_end[DEST, links] = np.exp(parts.usual + parts.sender)
        fit.with_usual_path[links] = np.exp(parts.usual + part_of_both)
    return fit


def _reach_of_hosts(rates: Array, hosts: Array, host_count: int) -> Array:
    """Return the rate that each host reaches on at least MIN_PEERS of these links, or NaN if it has too few.

    `hosts` has the host at one end of each link.
    """
    rows = np.flatnonzero(np.isfinite(rates))
    rows = rows[np.lexsort((-rates[rows], hosts[rows]))]  # Each host's links are together, the fastest first.
    link_counts = np.bincount(hosts[rows], minlength=host_count)
    first_positions = np.cumsum(link_counts) - link_counts
    has_enough = link_counts >= MIN_PEERS
    reach = np.full(host_count, np.nan)
    reach[has_enough] = rates[rows[first_positions[has_enough] + MIN_PEERS - 1]]
    return reach


def _expected_of_lopsided_ends(survey: LevelSurvey, rates: Array) -> Array:
    """Return what each link should reach if its end is lopsided, and else NaN. The rows are SRC and DEST.

    Where most hosts are slow, so is the usual host, and nobody stands out against it. A host that receives far faster
    than it sends still shows its own fault. It should send as fast as it receives, if the far end can take that.
    """
    ends = survey.ends
    sending = _reach_of_hosts(rates, ends.hosts[SRC], len(ends.host_names))
    receiving = _reach_of_hosts(rates, ends.hosts[DEST], len(ends.host_names))
    src, dest = ends.hosts
    sends_slowly = sending * LOPSIDED <= receiving
    receives_slowly = receiving * LOPSIDED <= sending
    expected_of_src = np.where(sends_slowly[src], np.minimum(receiving[src], receiving[dest]), np.nan)
    expected_of_dest = np.where(receives_slowly[dest], np.minimum(sending[src], sending[dest]), np.nan)
    return np.array([expected_of_src, expected_of_dest])


def _lasting_rates(survey: LevelSurvey, rates: Array) -> Array:
    """Return the better of each link's present rate and its last fortnight's.

    A link that was well a week ago is not called slow. It has an incident, or is listed as fallen.
    """
    end = last_week(survey.levels, _METRIC).stop
    fortnight = survey.daily[_METRIC][max(end - EARLIER_DAYS, 0) : end]
    return np.asarray(np.maximum(rates, medians(fortnight)))


def _faster_twins_in_words(survey: LevelSurvey, blame: Blame, rates: Array) -> str:
    """Say what the way back and the other IP version reach, where that is much more. A site can check these itself."""
    twins = {}
    if blame.side != Side.BOTH:
        twins["The way back"] = survey.on_the_way_back(rates)
    if blame.ip_version in OTHER_IP_VERSION:
        twins[f"IPv{OTHER_IP_VERSION[blame.ip_version]}"] = survey.in_the_other_version(rates)

    sentences = ""
    for name, twin_rates in twins.items():
        rows_with_twin = blame.rows[np.isfinite(twin_rates[blame.rows])]
        if not is_half_or_more(len(rows_with_twin), of=len(blame.rows)):
            continue
        is_faster = twin_rates[rows_with_twin] >= _WORTH_MENTIONING * np.median(rates[rows_with_twin])
        if is_majority(int(is_faster.sum()), of=len(rows_with_twin)):
            sentences += f" {name} reaches {quantity(np.median(twin_rates[rows_with_twin]), _METRIC)}."
    return sentences


def _peers_in_words(blame: Blame, fit: _PeerFit) -> str:
    """Say what the blamed links were held against. Where they have no peers, their way back stood in."""
    if np.isnan(fit.with_usual_path[blame.rows]).all():
        return "the way back"
    if blame.is_pair:
        return "what both ends reach with others"
    return "what the same far ends reach with others"


def _problem(survey: LevelSurvey, blame: Blame, rates: Array, expectation: _Expectation, factor: float) -> Problem:
    """Make the record of links that are `factor` times too slow. `rates` holds the present rates of all links."""
    daily = survey.daily[_METRIC][:, blame.rows]
    is_slow_day = daily * np.sqrt(factor) <= expectation.rates  # That is halfway to the bar, on a log scale.
    onset = survey.onset(is_slow_day, daily)
    level = level_of(blame, rates, _METRIC)
    expected = np.median(expectation.rates)
    bottleneck = bottleneck_of(survey, blame)

    summary = f"Throughput is {level.in_words} {onset.in_words}"
    summary += f"; {quantity(expected, _METRIC)} is expected from {expectation.source}."
    summary += _faster_twins_in_words(survey, blame, rates)
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.SLOW,
        metric=_METRIC,
        summary=summary + bottleneck.sentence,
        measured=level.value,
        expected=expected,
        onset=onset,
        cause=bottleneck.cause,
    )


def slow(survey: LevelSurvey, strictness: float) -> Iterator[Problem]:
    """Yield a problem for each place or pair that has been much slower than expected for a fortnight."""
    rates = np.where(survey.is_usual_test, survey.present[_METRIC], np.nan)
    lasting_rates = _lasting_rates(survey, rates)
    fit = _fit_to_peers(survey, rates)
    place_factor = SLOW**strictness
    pair_factor = SLOW_PAIR**strictness

    # A link that is far slower than both of its ends explain has a bad path, and counts against neither end.
    expected_of_path = np.where(np.isnan(fit.with_usual_path), survey.on_the_way_back(rates), fit.with_usual_path)
    has_bad_path = lasting_rates * pair_factor <= expected_of_path
    # A lopsided host answers for itself where the usual host is no faster than it is.
    stands_out = lasting_rates * place_factor <= fit.with_usual_end
    if_lopsided = _expected_of_lopsided_ends(survey, rates)
    with_sound_end = np.where(stands_out, fit.with_usual_end, np.fmax(fit.with_usual_end, if_lopsided))
    # A host that is fast over one IP version should be as fast over the other.
    expected_of_end = np.fmax(with_sound_end, survey.in_the_other_version(rates))
    has_slow_end = (lasting_rates * place_factor <= expected_of_end) & ~has_bad_path

    by_peers = np.where(has_bad_path, expected_of_path, with_sound_end)
    by_peers_or_other_version = np.where(has_bad_path, expected_of_path, expected_of_end)
    for blame in roll_up(survey.ends, judged=np.isfinite(rates), wrong=has_slow_end, listed_alone=has_bad_path):
        peer_rates = by_peers[blame.at, blame.rows]
        if np.median(peer_rates) >= np.median(rates[blame.rows]) * place_factor:
            expectation = _Expectation(peer_rates, _peers_in_words(blame, fit))
        else:
            expectation = _Expectation(by_peers_or_other_version[blame.at, blame.rows], "the other IP version")
        factor = pair_factor if blame.is_pair else place_factor
        yield _problem(survey, blame, rates, expectation, factor)
