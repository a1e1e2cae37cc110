"""Writes docs/reference/papers.md. Give the names of some sections, such as `league`, to write only those anew."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.papers import ablations, cottrell, hussain, league, roughan, zhang

PAGE = Path(__file__).parents[2] / "docs/reference/papers.md"
INTRODUCTION = """# The papers' results beside ours

`make papers` writes this page, from fixed seeds and the [public data](figures.md#data).
Times are for one core of the [same machine](figures.md)."""
PAPERS, TABLES = (zhang, hussain, cottrell, roughan), (league, ablations)

if __name__ == "__main__":
    texts = {n: f"## {each.strip()}" for n, each in enumerate(PAGE.read_text().split("\n## ")[1:])}
    chosen = {n: x for n, x in enumerate(PAPERS + TABLES) if x.__name__.split(".")[-1] in sys.argv or not sys.argv[1:]}
    with ProcessPoolExecutor() as pool:
        papers = {n: pool.submit(each.section) for n, each in chosen.items() if each in PAPERS}
        texts |= {n: each.section(pool) for n, each in chosen.items() if each in TABLES}
        texts |= {n: each.result() for n, each in papers.items()}
    PAGE.write_text("\n\n".join([INTRODUCTION, *(texts[n] for n in sorted(texts))]) + "\n")
