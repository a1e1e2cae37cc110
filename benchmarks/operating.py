"""The long run of the stateful test: 1,000 steps or more on each seed."""

import io
import logging
import sys
import time
from contextlib import redirect_stdout

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from benchmarks.running import elasticsearch
from benchmarks.timing import header, row
from tests.support.operating import Operating, loaded_archive

STEPS = 1000
BATCH = settings(
    max_examples=4,
    stateful_step_count=60,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

if __name__ == "__main__":
    logging.getLogger("meshsift").propagate = False  # The test reads the log itself, for the names of snapshots.
    with elasticsearch() as url:
        Operating.archive = loaded_archive(url)
        header("Seed", "Steps", "Of which", "Time")
        for number in [int(each) for each in sys.argv[1:]] or [1, 2, 3]:
            started = time.perf_counter()
            Operating.steps.clear()
            while (done := Operating.steps.total()) < STEPS:
                with redirect_stdout(io.StringIO()):
                    run_state_machine_as_test(seed(number * 10_000 + done)(lambda: Operating()), settings=BATCH)
            mix = ", ".join(f"{count} {name}" for name, count in Operating.steps.most_common())
            row(number, done, mix, f"{time.perf_counter() - started:.0f} s")
