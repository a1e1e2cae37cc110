from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.papers import cottrell, hussain, league, roughan, zhang

INTRODUCTION = """# The papers' results beside ours

`make papers` writes this page, from fixed seeds and the [public data](figures.md#data).
Times are for one core of the [same machine](figures.md)."""

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        sections = [pool.submit(each.section) for each in (zhang, hussain, cottrell, roughan)]
        text = [league.section(pool)]
        text[:0] = [INTRODUCTION, *(each.result() for each in sections)]
    (Path(__file__).parents[2] / "docs/papers.md").write_text("\n\n".join(text) + "\n")
