"""Gives the demo's week the past that patterns need, and one pattern of each kind."""

import numpy as np

from ....conf.times import DAY, HOUR, MINUTE
from ....models.compiled import Array
from ...measurements.mesh import CHANNELS, ROUTE, THROUGHPUT, Mesh, Samples
from ...measurements.paths import PathTable
from ...records.patterns import BusyDays, BusyHours
from . import series

EARLIER_WEEKS = 4
_EARLIER_THROUGHPUT_STEP = 2 * HOUR
_EARLIER_TRACE_STEP = 30 * MINUTE

_BUSY_SITE = "SITE-02"
_BUSY_HOURS = BusyHours(13, 19, BusyDays.WEEKDAYS)
_SHARE_LEFT_WHEN_BUSY = 0.6

_SITE_WITH_SLOW_BACKUP = "SITE-03"
_UPLINK = "from-site-03.backbone.example[AS64496]"
_BACKUP = "from-site-03.backup.example[AS64497]"
_SHARE_LEFT_ON_BACKUP = 0.25
_DAYS_BETWEEN_SPELLS = 3
_SHORTEST_SPELL = 6 * HOUR
_LONGEST_SPELL = 16 * HOUR


def with_patterns(week: Mesh, start: int, seed: int) -> Mesh:
    """Return the week that begins at `start`, after four quiet weeks of throughput tests and traceroutes.

    All along, one site receives less in office hours, and another sends less while it is on its backup circuit.
    """
    random = np.random.default_rng(seed)
    first = start - EARLIER_WEEKS * 7 * DAY
    series_numbers, times, values = Samples.join([week.samples(), *_earlier_weeks(week, first, start, random)])
    link_numbers, channels = np.divmod(series_numbers, len(CHANNELS))
    values = values.astype(np.float32)

    goes_to_busy_site = np.array([link.dest_site == _BUSY_SITE for link in week.links])[link_numbers]
    values[goes_to_busy_site & (channels == THROUGHPUT) & _BUSY_HOURS.hold_at(times)] *= _SHARE_LEFT_WHEN_BUSY

    leaves_that_site = np.array([link.src_site == _SITE_WITH_SLOW_BACKUP for link in week.links])[link_numbers]
    is_on_backup = leaves_that_site & _in_spells(times, first, random)
    values[is_on_backup & (channels == THROUGHPUT)] *= _SHARE_LEFT_ON_BACKUP
    paths = PathTable()
    for is_rerouted in (False, True):
        rows = (channels == ROUTE) & (is_on_backup == is_rerouted)
        values[rows] = _codes(values[rows], week, paths, is_rerouted)
    return Mesh.build(week.links, Samples(series_numbers, times, values), paths.texts)


def _earlier_weeks(week: Mesh, first: int, start: int, random: np.random.Generator) -> list[Samples]:
    """Draw each link's earlier tests from those of its week that no fault has slowed, and give it its usual route."""
    earlier = []
    for number in range(len(week.links)):
        _, rates = week.series(number, THROUGHPUT)
        _, codes = week.series(number, ROUTE)
        if not len(rates):
            continue
        test_times = series.irregular_times(first, start, _EARLIER_THROUGHPUT_STEP, random)
        good_rates = random.choice(rates[rates > 0.75 * np.median(rates)], len(test_times))
        earlier.append(Samples(np.full(len(test_times), number * len(CHANNELS) + THROUGHPUT), test_times, good_rates))
        trace_times = series.regular_times(first, start, _EARLIER_TRACE_STEP, random)
        usual_route = np.full(len(trace_times), np.bincount(codes.astype(int)).argmax(), np.float32)
        earlier.append(Samples(np.full(len(trace_times), number * len(CHANNELS) + ROUTE), trace_times, usual_route))
    return earlier


def _in_spells(times: Array, first: int, random: np.random.Generator) -> Array:
    """Mark the times that fall in a spell. One comes every few days, at any hour."""
    is_in_spell = np.zeros(len(times), bool)
    for earliest in range(first, int(times.max()), _DAYS_BETWEEN_SPELLS * DAY):
        spell_start = earliest + random.integers((_DAYS_BETWEEN_SPELLS - 1) * DAY)
        spell_end = spell_start + random.integers(_SHORTEST_SPELL, _LONGEST_SPELL)
        is_in_spell |= (times >= spell_start) & (times < spell_end)
    return is_in_spell


def _codes(old_codes: Array, week: Mesh, paths: PathTable, is_rerouted: bool) -> Array:
    """Return the traceroutes' codes in the new table. Rerouted ones take the backup in place of the uplink."""
    distinct_codes, positions = np.unique(old_codes.astype(int), return_inverse=True)
    texts = [week.paths[code] for code in distinct_codes.tolist()]
    new_codes = [paths.code(text.replace(_UPLINK, _BACKUP) if is_rerouted else text) for text in texts]
    return np.array(new_codes, np.float32)[positions]
