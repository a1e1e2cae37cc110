"""The page of a link, over one year of results and over ten."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import best_seconds, header, row
from tests.support.years import link_page, store_years

if __name__ == "__main__":
    header("Years of results", "Time")
    for years in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            store_years(Path(folder), years)
            row(str(years), f"{1000 * best_seconds(partial(link_page, folder), 30):.0f} ms")
