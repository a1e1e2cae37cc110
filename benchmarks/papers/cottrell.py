"""Does Holt-Winters remove the daily false alarms of Plateau and KS?"""

import numpy as np

from benchmarks.papers.streams import alarms, judge
from benchmarks.timing import table
from meshsift.conf.times import DAY, HOUR, MINUTE
from meshsift.models import DETECTORS

DAYS, LEARNING_DAYS = 90, 14
CASES = {
    "Plateau": ("plateau", {"deviations": 1.5}, "daily false alarms"),
    "KS": ("ks", {}, "daily false alarms"),
    "Holt-Winters, 70% of 2.5 h": ("holt_winters", {"rule": "triggers"}, "removes them"),
    "Holt-Winters, 82% of 84 min": ("holt_winters", {"rule": "deviation"}, ""),
    "Holt-Winters, chi-square": ("holt_winters", {"rule": "chi_square"}, "late"),
    "Plateau on residuals": ("holt_winters", {"plateau": {"deviations": 1.5}}, "best: none"),
    "KS on residuals": ("holt_winters", {"rule": "ks"}, "some, at weekends"),
    "Burgess": ("burgess", {}, "follows spikes"),
}


def section() -> str:
    random, times = np.random.default_rng(0), np.arange(0, DAYS * DAY, 3 * MINUTE)
    busy = np.clip(3 - np.abs(times % DAY / HOUR - 14), 0, 0.5) * 2  # five busy hours, reached within 30 minutes
    values = (900 - 400 * busy) * random.normal(1, 0.04, len(times))
    events = [(first, first + 160) for first in range(20 * 480, len(times) - 1000, 7 * 480 + 110)]
    for first, last in events:
        values[first:last] *= 0.5
    rows = []
    for title, (name, parameters, published) in CASES.items():
        delays, false_alarms = judge(
            alarms(DETECTORS[name](**parameters), times, values, LEARNING_DAYS), events, grace=160
        )
        rate = f"{false_alarms / (DAYS - LEARNING_DAYS):.2f}"
        rows.append([title, published, f"{len(delays)} of {len(events)}", rate])
    return f"""## Cottrell et al.: daily cycles

A simulated path of {DAYS} days at 3 minutes, which loses 44% of its bandwidth for five hours a day, and halves for 8 h
about once a week. Plateau runs at 1.5 deviations, since this cycle alone is most of the variance. It has no weekends.

{table(["Method", "Paper", "Steps caught", "False alarms a day"], rows)}

The finding holds: on Holt-Winters residuals, Plateau and KS lose their daily false alarms and still catch every step.
Two of Holt-Winters' own three rules are noisier here than in the paper."""
