"""Putting requests for windows of links to the detectors, in batches that have the same features."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...conf import Settings
from ...models import Detector
from ..measurements.mesh import CHANNELS, DELAY, JITTER, LOSS, THROUGHPUT, Mesh
from .opinions import Opinion, among, opinions_on
from .survey import SeriesStatus, Survey
from .tally import Tally
from .windows import Request, link_windows

_Batches = Mapping[tuple[int, ...], Sequence[int]]  # For each set of channels, it has the positions of its requests.
_OF_LATENCY_TESTS = (DELAY, JITTER, LOSS)


def _loss_after_delay(requests: Sequence[Request]) -> set[int]:
    """Return the positions of the requests for loss that come straight after one for the same link's delay."""
    positions = set()
    for position in range(1, len(requests)):
        request = requests[position]
        previous = requests[position - 1]
        if request.channel == LOSS and (previous.link, previous.channel) == (request.link, DELAY):
            positions.add(position)
    return positions


def _table_batches(requests: Sequence[Request], seen: Survey, skipped: set[int]) -> _Batches:
    """Batch requests by the columns of their tables: throughput alone, or all that the link's latency test gives."""
    has_channels = (seen.status[[request.link for request in requests]] != SeriesStatus.ABSENT).tolist()
    batches: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for position, request in enumerate(requests):
        if position in skipped:
            continue
        channels: tuple[int, ...] = (THROUGHPUT,)
        if request.channel != THROUGHPUT:
            channels = tuple(channel for channel in _OF_LATENCY_TESTS if has_channels[position][channel])
        batches[channels].append(position)
    return batches


def _series_batches(requests: Sequence[Request]) -> _Batches:
    """Batch requests by their own channel, for the detectors that read a single series."""
    batches: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for position, request in enumerate(requests):
        batches[(request.channel,)].append(position)
    return batches


class Panel:
    """The detectors of the settings, for the links of one mesh."""

    def __init__(self, mesh: Mesh, settings: Settings) -> None:
        self._mesh = mesh
        self._settings = settings
        self._detectors = {name: settings.detector(name) for name in settings.detectors}
        self.has_slow_detector = any(detector.is_slow for detector in self._detectors.values())

    def ask(
        self, seen: Survey, requests: Sequence[Request], tally: Tally, one_table_per_link: bool = False, tries: int = 1
    ) -> list[list[Opinion]]:
        """Return every detector's opinion on each request, with chance allowed for over so many `tries`.

        With `one_table_per_link`, a link's loss gets the opinions on the table of its delay, which holds both.
        """
        sharing = _loss_after_delay(requests) if one_table_per_link else set()
        of_tables = self._ask("table", _table_batches(requests, seen, sharing), seen, requests, tally, tries)
        for position, request in enumerate(requests):
            of_tables[position] = [opinion._replace(request=request, tries=tries) for opinion in of_tables[position]]
        for position in sharing:
            of_tables[position] = of_tables[position - 1]
        of_series = self._ask("series", _series_batches(requests), seen, requests, tally, tries)
        return [first + second for first, second in zip(of_tables, of_series, strict=True)]

    def _ask(
        self, reads: str, batches: _Batches, seen: Survey, requests: Sequence[Request], tally: Tally, tries: int
    ) -> list[list[Opinion]]:
        """Ask the detectors that read tables, or those that read series. A request in no batch gets no opinion.

        Each window has a referent, which is the link's normal past, and then a subject, which is to be told from it.
        """
        answers: list[list[Opinion]] = [[] for _ in requests]
        detectors: dict[str, Detector] = {}
        for name, detector in self._detectors.items():
            if detector.reads == reads:
                detectors[name] = among(detector, tries) if tries > 1 else detector
        if not detectors:
            return answers

        # A detector of series sees the history of a tick, and all of a change. A classifier sees a shorter referent,
        # and only the subject of a change. A sparse series reaches further back in both, for enough samples.
        sees_everything = reads == "series"
        duration = self._settings.history("delay") if sees_everything else self._settings.windows.referent
        samples = self._settings.windows.referent_samples
        for channels, positions in batches.items():
            with tally.timing("windows"):
                batch = [requests[position] for position in positions]
                # Each window gets the first and the end row of its link's history, in each channel.
                cells = np.array([[request.link] for request in batch]), np.array(channels)
                row_ranges = np.stack([seen.low[cells], seen.high[cells]], axis=2)
                windows = link_windows(self._mesh, batch, row_ranges, duration, samples, whole_change=sees_everything)
            names = [CHANNELS[channel] for channel in channels]
            opinions = opinions_on(windows, names, detectors, tally, self._settings.sensitivity)
            for position, of_window in zip(positions, opinions, strict=True):
                answers[position] = of_window
        return answers
