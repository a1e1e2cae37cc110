"""Loads the mesh into Elasticsearch, starts the service cold with conf/ready/mesh.yaml, and runs a day of ticks."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

from benchmarks.rehearsal import mesh
from benchmarks.timing import header, row
from meshsift.conf import load_settings
from meshsift.conf.times import HOUR, parse_time
from meshsift.jobs.commands.process import tune_process
from meshsift.jobs.service.live import Service
from meshsift.pipeline.sinks.notify.messages import title_and_lines
from tests.support.site import Site
from tests.support.web import Receiver

READY = Path(__file__).parents[2] / "conf/ready/mesh.yaml"
LAYOUT = {
    "settings": {"refresh_interval": -1, "number_of_replicas": 0, "translog.durability": "async"},
    "mappings": {
        "dynamic_templates": [{"names": {"match_mapping_type": "string", "mapping": {"type": "keyword"}}}],
        "properties": {x: {"type": "float"} for x in ("delay_median", "delay_mean", "delay_sd")},
    },
}


def load(site: Site) -> int:
    for index in site.indices.values():
        site.client.request("PUT", f"/{index}", LAYOUT)
    documents, count = mesh.documents(), 0
    while batch := list(islice(documents, 20_000)):
        body = "".join(f'{{"index":{{"_index":"{site.indices[stream]}"}}}}\n{text}\n' for stream, text in batch)
        assert not site.client.request("POST", "/_bulk", body.encode(), filter_path="errors")["errors"]
        count += len(batch)
    site.client.request("POST", f"/{site.name}_*/_refresh")
    return count


def serve_a_day(overrides: list[str]) -> tuple[list[float], float]:
    """Each tick's seconds, and the peak of memory in GB."""
    tune_process()
    seconds = []
    with Service(load_settings(READY, None, overrides, {})) as service:
        for tick in range(mesh.FIRST_TICK, mesh.END + 1, HOUR):
            started = time.perf_counter()
            service.catch_up(tick)
            service.deliver(caught_up=True)
            seconds.append(time.perf_counter() - started)
        assert not service.failures.by_part(), service.failures.by_part()
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def rehearse(overrides: list[str]) -> None:
    channel, registries = Receiver(), Receiver()
    registries.answer = lambda request: (200, (mesh.registry() if "cric" in request.path else mesh.calendar()).encode())
    overrides = [*overrides, "mlflow.enabled=true", "notify.team.kind=webhook", f"notify.team.url={channel.url}"]
    overrides += [f"registry={registries.url}/cric", f"calendars={registries.url}/gocdb"]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, memory = pool.submit(serve_a_day, overrides).result()
    said = [(x, " ".join([title_and_lines(x)[0], *title_and_lines(x)[1]])) for x in channel.documents()]
    for message, _ in said:
        print(message["tick"], title_and_lines(message)[0][:170])
        if told := message.get("incidents"):
            old = sum(parse_time(each["start"]) < mesh.FIRST_TICK for each in told)
            lone = sum(each["place"]["kind"] == "link" for each in told)
            print(f"    {old} began before the first tick; {lone} are lone links")
    print(f"\n{len(said)} messages; {memory:.2f} GB")
    print(f"The first tick took {seconds[0]:.0f} s, later ones {max(seconds[1:]):.0f} s at most\n")
    header("New fault", "Messages that name its place", "Minutes to the first")
    for fault, onset in zip(mesh.FAULTS, mesh.ONSETS, strict=True):
        place = fault.place or "lat.site-104.example"
        ticks = [parse_time(x["tick"]) for x, text in said if "incident" in x and place in text.partition("Sites:")[0]]
        row(fault.what, len(ticks), f"{(ticks[0] - onset) / 60_000:.0f}" if ticks else "")
