"""Data streams under perfSONAR 5's own index template, with names that no other test uses."""

import copy

from meshsift.conf.times import iso
from tests.support.data import hour
from tests.support.site import Site, put
from tests.support.toolkit import TEMPLATE


class ToolkitSite(Site):
    """A site whose archive is mapped dynamically as a toolkit's is. It has latency and throughput."""

    def __init__(self, url, folder):
        super().__init__(url, folder, "perfsonar5")
        template = copy.deepcopy(TEMPLATE)
        template["index_patterns"] = [f"{self.name}_pscheduler_*"]
        del template["template"]["aliases"]
        self.client.request("PUT", f"/_index_template/{self.name}_pscheduler", template)
        for stream in ("latency", "throughput"):
            self.client.request("PUT", f"/_data_stream/{self.indices[stream]}")
        self.overrides += ["archive.indices.trace=null", "archive.indices.rtt=null"]

    def add(self, stream, documents):
        put(self, self.indices[stream], documents)

    def roll_over(self, stream):
        """Start a new backing index, which has no fields until a document brings them."""
        self.client.request("POST", f"/{self.indices[stream]}/_rollover")

    def remove(self):
        self.client.request("DELETE", f"/_data_stream/{self.name}_*")
        super().remove()


def stored_run(kind, hours, src, dest, result, ip_version=4, **spec):
    """Return a run as perfSONAR's Logstash stores it."""
    time = iso(hour(hours))
    return {
        "@timestamp": time,
        "pscheduler": {"start_time": time},
        "test": {"type": kind, "spec": {"source": src, "dest": dest} | spec},
        "meta": {"source": {"hostname": src}, "destination": {"hostname": dest}, "ip_version": ip_version},
        "result": {"succeeded": True} | result,
    }
