"""Names what holds the throughput of some links down, where their levels show it."""

from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..records.problems import ProblemCause
from ..records.wording import quantity
from .blame import Blame
from .survey import LevelSurvey, last_week
from .tuning import AT_A_PORT, MIN_PEERS, PORTS, WINDOW_FIT

_BITS_IN_A_BYTE = 8
_MS_IN_A_SECOND = 1000
_MEGABYTE = 1e6
_STEADY = WINDOW_FIT / 3  # A steady link's usual day differs from its week by at most this share.


class Bottleneck(NamedTuple):
    """A cause of low throughput, and a sentence on it to append to a summary."""

    cause: ProblemCause | None
    sentence: str  # It begins with a space, unless it is empty.


UNKNOWN_BOTTLENECK = Bottleneck(cause=None, sentence="")


def _port_speed(survey: LevelSurvey, blame: Blame) -> float | None:
    """Return the speed of a port, in bit/s, if most of the blamed links sit just under it.

    A port limits all that its host sends and receives. So no link of the blamed hosts may be faster.
    """
    rates = survey.present["throughput"]
    hosts = survey.ends.hosts
    touches_them = np.isin(hosts, hosts[blame.at, blame.rows]).any(axis=0)
    fastest = np.fmax.reduce(rates[touches_them & survey.is_usual_test], initial=rates[blame.rows].max())
    for speed in PORTS:
        if fastest <= speed and np.median(rates[blame.rows]) >= AT_A_PORT * speed:
            return speed
    return None


def _scatter(values: Array) -> float:
    """Return the median distance of the values from their median."""
    return float(np.median(np.abs(values - np.median(values))))


def _tcp_window(survey: LevelSurvey, rows: Array) -> float | None:
    """Return the size in bytes of a TCP window that limits these links, if one does.

    Under a window each link is steady, and the bytes in flight, its rate times its round trip, are the same for all.
    They must scatter clearly less than the rates do, or the links may only have equal rates and similar round trips.
    """
    all_rates = survey.present["throughput"]
    rows = rows[np.isfinite(survey.round_trips[rows]) & (all_rates[rows] > 0)]
    rates = all_rates[rows]
    round_trips = survey.round_trips[rows]
    if len(np.unique(round_trips)) <= MIN_PEERS:
        return None

    daily_rates = survey.daily["throughput"][last_week(survey.levels, "throughput"), rows]
    is_steady = np.nanmedian(np.abs(daily_rates / rates - 1)) <= _STEADY
    log_bytes_in_flight = np.log(rates * round_trips / (_BITS_IN_A_BYTE * _MS_IN_A_SECOND))
    allowed_scatter = min(WINDOW_FIT, _scatter(np.log(rates)) / 2)
    if is_steady and _scatter(log_bytes_in_flight) <= allowed_scatter:
        return float(np.exp(np.median(log_bytes_in_flight)))
    return None


def bottleneck_of(survey: LevelSurvey, blame: Blame) -> Bottleneck:
    """Return what holds down the blamed links. Only a host or a site can have a slow port or a small TCP window."""
    rates = survey.present["throughput"][blame.rows]
    if np.median(rates) == 0:
        return Bottleneck(ProblemCause.OUTAGE, " The tests fail, as behind a firewall.")
    if not blame.is_host_or_site:
        return UNKNOWN_BOTTLENECK
    if port_speed := _port_speed(survey, blame):
        speed = quantity(port_speed, "throughput")
        return Bottleneck(ProblemCause.PORT, f" The tests sit just under {speed}, as behind a port of that speed.")
    if window := _tcp_window(survey, blame.rows):
        size = f"{window / _MEGABYTE:.2g} MB"
        sentence = f" The tests are steady and fall with the round trip, as under a TCP window of {size}."
        return Bottleneck(ProblemCause.TCP_WINDOW, sentence)
    return UNKNOWN_BOTTLENECK
