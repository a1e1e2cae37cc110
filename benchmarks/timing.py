"""Timing and Markdown tables for the benchmarks."""

import time
from collections.abc import Callable, Iterable


def best_seconds(function: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    if warm_up:
        function()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def _line(cells: Iterable[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def table(titles: list[str], rows: Iterable[Iterable[object]]) -> str:
    return "\n".join([_line(titles), "|" + "---|" * len(titles), *map(_line, rows)])


def header(*titles: str) -> None:
    print(table(list(titles), []))


def row(*cells: object) -> None:
    print(_line(cells), flush=True)
