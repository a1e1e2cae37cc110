"""What holds throughput down, where the levels show it."""

import numpy as np

from ..records.wording import quantity
from .rollup import Blame
from .survey import Survey, last_week
from .tuning import AT_A_PORT, MIN_PEERS, PORTS, WINDOW_FIT


def _port(rates: np.ndarray) -> float | None:
    """Most links sit just under it, and none is above."""
    return next((port for port in PORTS if rates.max() <= port and np.median(rates) >= AT_A_PORT * port), None)


def _window(survey: Survey, rows: np.ndarray) -> float | None:
    """In bytes. Under a window each link is steady, and its rate times its round trip is the same for all."""
    rows = rows[np.isfinite(survey.round_trips[rows]) & (survey.now["throughput"][rows] > 0)]
    rates, trips = survey.now["throughput"][rows], survey.round_trips[rows]
    if len(np.unique(trips)) <= MIN_PEERS:
        return None
    days = survey.daily["throughput"][last_week(survey.levels, "throughput"), rows]
    in_flight = np.log(rates * trips / 8000)
    scatter, of_rates = (np.median(np.abs(each - np.median(each))) for each in (in_flight, np.log(rates)))
    is_steady = np.nanmedian(np.abs(days / rates - 1)) <= WINDOW_FIT / 3
    return float(np.exp(np.median(in_flight))) if is_steady and scatter <= min(WINDOW_FIT, of_rates / 2) else None


def limit_of(survey: Survey, blame: Blame) -> tuple[str | None, str]:
    """A cause, and a sentence on it."""
    rates = survey.now["throughput"][blame.rows]
    if not np.median(rates):
        return "outage", " The tests fail, as behind a firewall."
    if blame.place in ("host", "site") and (port := _port(rates)):
        return "port", f" The tests sit just under {quantity(port, 'throughput')}, as behind a port of that speed."
    if blame.place in ("host", "site") and (window := _window(survey, blame.rows)):
        size = f"{window / 1e6:.2g} MB"
        return "tcp_window", f" The tests are steady and fall with the round trip, as under a TCP window of {size}."
    return None, ""
