"""2,000 ticks in one process, with a results index, a channel and the daily audit. Nothing may grow."""

import time
from contextlib import closing

import numpy as np
import psutil

from benchmarks.running import elasticsearch, new_site
from benchmarks.timing import header, row
from meshsift.jobs.commands.process import tune_process
from meshsift.jobs.service.live import Service
from tests.support import data
from tests.support.web import Receiver

TICKS, PARTS, FIRST = 2000, 5, 24 * 4

if __name__ == "__main__":
    tune_process()
    frame = data.mesh("abcde", hours=FIRST + TICKS, step=20, packet_loss=0.0)
    frame = data.change(frame, 0, FIRST + TICKS, (frame["src"] == "a") & (frame["h"] % 100 < 6), delay=15)
    with elasticsearch() as url, new_site(url) as site, closing(Receiver()) as receiver:
        site.load(frame)
        header("Ticks", "Median tick, with its deliveries", "Memory", "Descriptors", "Threads", "Messages")
        with Service(site.settings("notify.ops.kind=webhook", f"notify.ops.url={receiver.url}")) as service:
            for part in np.array_split(np.arange(TICKS), PARTS):
                seconds = []
                for number in part.tolist():
                    started = time.perf_counter()
                    service.catch_up(data.hour(FIRST + number))
                    service.deliver(caught_up=True)
                    seconds.append(time.perf_counter() - started)
                    service.audit_if_due()
                own = psutil.Process()
                figures = f"{1000 * np.median(seconds):.0f} ms", f"{own.memory_info().rss / 1e6:.0f} MB", own.num_fds()
                row(f"{part[0] + 1:,} to {part[-1] + 1:,}", *figures, own.num_threads(), len(receiver.requests))
        site.remove()
