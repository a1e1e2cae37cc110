"""The report's table of intervals, from each site to each other."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ....pipeline.records import wording
from ..rows.intervals import Finding

_MOST_SITES = 36


@dataclass(frozen=True)
class Cell:
    intervals: int
    band: str  # This is that of the worst.


@dataclass(frozen=True, kw_only=True)
class Matrix:
    sources: list[str]
    destinations: list[str]
    cells: dict[tuple[str, str], Cell]
    is_cut_short: bool  # Some sites did not fit.


def matrix_of(findings: Sequence[Finding]) -> Matrix:
    severities_by_pair: dict[tuple[str, str], list[int]] = defaultdict(list)
    for finding in findings:
        if finding.source and finding.destination:
            severities_by_pair[finding.source, finding.destination].append(finding.basics.severity)
    cells = {
        pair: Cell(len(severities), wording.severity_name(max(severities)))
        for pair, severities in severities_by_pair.items()
    }
    sources = _busiest((source, cell) for (source, _), cell in cells.items())
    destinations = _busiest((destination, cell) for (_, destination), cell in cells.items())
    fits = all(source in sources and destination in destinations for source, destination in cells)
    return Matrix(sources=sources, destinations=destinations, cells=cells, is_cut_short=not fits)


def _busiest(cells_with_sites: Iterable[tuple[str, Cell]]) -> list[str]:
    """Return the sites with the most intervals, in alphabetical order."""
    counts: Counter[str] = Counter()
    for site, cell in cells_with_sites:
        counts[site] += cell.intervals
    return sorted(site for site, _ in counts.most_common(_MOST_SITES))
