"""A mesh of 125 sites, each with a latency host and a host that traces, as OSG's newer ingest would store it.

Noise and standing loss are drawn from the real latency file. The topology and the new faults are made up.
"""

import json
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import datasets
from meshsift.conf.times import DAY, HOUR, MINUTE, parse_time
from meshsift.pipeline.tuning import SOFT_LOSS

SITES, LINKS, REGIONS = 125, 10_000, 8
FIRST_TICK = parse_time("2026-03-03")
START, END = FIRST_TICK - DAY, FIRST_TICK + DAY
LATENCY_EVERY, TRACES_EVERY = 30 * MINUTE, 2 * HOUR
PACKETS = 600 * LATENCY_EVERY // MINUTE  # as in the real file, a sample stands for its half hour of tests
ROUTER = "198.18.3.5"  # from region 3 to region 5, over IPv4


class Fault(NamedTuple):
    what: str
    hour: float
    place: str | None  # that its message must name; None if there must be none


FAULTS = [
    Fault("all packets to a site are lost", 4.2, "SITE-101-LHCONE"),
    Fault("20 ms more through an IPv4 router", 8.6, f"{ROUTER} (NREN-3"),
    Fault("2% loss from a site", 12.1, "SITE-102-LHCONE"),
    Fault("a latency host falls silent", 14.4, "lat.site-103.example"),
    Fault("a host is down, as GOCDB announces", 17.2, None),
]
ONSETS = [FIRST_TICK + int(each.hour * HOUR) for each in FAULTS]


def registry() -> str:
    networks = {f"SITE-{n:03}": f"198.19.{n}.0/24" for n in range(SITES)} | {
        f"NREN-{n}": f"198.18.{n}.0/24" for n in range(REGIONS)
    }
    return json.dumps(
        {x: {"netroutes": {f"{x}-LHCONE": {"networks": {"ipv4": [subnet]}}}} for x, subnet in networks.items()}
    )


def calendar() -> str:
    times = f"<START_DATE>{(ONSETS[4] - HOUR) // 1000}</START_DATE><END_DATE>{(END + HOUR) // 1000}</END_DATE>"
    names = "<HOSTNAME>lat.site-104.example</HOSTNAME><HOSTED_BY>SITE-104</HOSTED_BY><SEVERITY>OUTAGE</SEVERITY>"
    return f"<results><DOWNTIME>{names}{times}</DOWNTIME></results>"


def _standing(real: pd.DataFrame, pairs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each link's loss. Lossy hosts are as common as in the file, and so are lossy links among the rest."""
    usual = real.groupby(["src", "dest"], observed=True)["packet_loss"].median().reset_index()
    hosts, troubled, rest = len({*usual["src"], *usual["dest"]}), [], usual
    for end, side in enumerate(("src", "dest")):
        for host, own in usual.groupby(side, observed=True)["packet_loss"]:
            if len(own) >= 5 and (own >= SOFT_LOSS).mean() >= 0.35:
                troubled.append((end, own.to_numpy()))
                rest = rest[rest[side] != host]
    loss = random.choice(rest["packet_loss"], len(pairs))
    for site in range(round(len(troubled) * SITES / hosts)):
        end, levels = troubled[site % len(troubled)]
        own = pairs[:, end] == site
        loss[own] = np.maximum(loss[own], random.choice(levels, own.sum()))
    return loss


def _common(src: int, dest: int, role: str, six: bool) -> str:
    fields = {"ipv6": six, "push": True}
    for side, site in (("src", src), ("dest", dest)):
        name, address = f"SITE-{site:03}", f"2001:db8:{site:x}::9" if six else f"198.19.{site}.9"
        fields |= {side: address, f"{side}_host": f"{role}.site-{site:03}.example", f"{side}_netsite": f"{name}-LHCONE"}
        fields |= {f"{side}_rcsite": name, f"{side}_site": name, f"{side}_VO": "ATLAS,CMS", f"{side}_production": True}
    return json.dumps(fields)[:-1]


def _times(every: int, random: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    times = np.arange(START + random.integers(every // 1000) * 1000, END, every)
    return times, [f'"timestamp":"{x}Z","ingest_timestamp":"{x}Z"' for x in times.astype("datetime64[ms]").astype(str)]


def _traces(src: int, dest: int, random: np.random.Generator) -> Iterator[tuple[str, str]]:
    one, other = src % REGIONS, dest % REGIONS
    four = [
        f"198.19.{src}.1",
        f"198.18.{one}.100",
        f"198.18.{one}.{other}",
        f"198.18.{other}.200",
        f"198.19.{dest}.2",
        f"198.19.{dest}.9",
    ]
    # IPv6 goes through an exchange that other regions share.
    six = [
        f"2001:db8:{src:x}::1",
        f"2001:db8:f{one}0::1",
        f"2001:db8:fff::{(one + other) % 3}",
        f"2001:db8:f{other}0::2",
        f"2001:db8:{dest:x}::2",
        f"2001:db8:{dest:x}::9",
    ]
    for hops in (four, six):
        path = {
            "hops": hops,
            "ttls": [*range(1, 7)],
            "asns": [0] * 6,
            "destination_reached": True,
            "path_complete": True,
        }
        start = f"{_common(src, dest, 'bw', hops is six)},{json.dumps(path)[1:-1]}"
        yield from (("trace", f"{start},{stamp}}}") for stamp in _times(TRACES_EVERY, random)[1])


def documents() -> Iterator[tuple[str, str]]:
    """Each with its stream."""
    random, real = np.random.default_rng(0), pd.read_parquet(datasets.FOLDER / "osg-2025/latency.parquet")
    pairs = random.permutation(list(permutations(range(SITES), 2)))[:LINKS]
    delays = [own.to_numpy() for _, own in real.query("delay > 0").groupby(["src", "dest"], observed=True)["delay"]]
    for (src, dest), usual in zip(pairs.tolist(), _standing(real, pairs, random), strict=True):
        (times, stamps), own = _times(LATENCY_EVERY, random), delays[random.integers(len(delays))]
        after, noise = [times >= each for each in ONSETS], own - np.median(own)
        delay = np.median(own) + random.choice(noise / max(np.quantile(np.abs(noise), 0.9), 1), len(times))
        delay += 20 * after[1] * ((src % REGIONS, dest % REGIONS) == (3, 5))
        rate = np.maximum(
            usual, (after[0] * (dest == 101)) + 0.02 * after[2] * (src == 102) + after[4] * (104 in (src, dest))
        )
        lost, start = random.binomial(PACKETS, np.minimum(rate, 1)), _common(src, dest, "lat", six=True)
        for stamp, value, count, silent in zip(stamps, delay.round(3), lost, after[3], strict=True):
            if not (silent and 103 in (src, dest)):
                median, deviation = (value, 0.3) if count < PACKETS else (0, 0)
                yield "delay", f'{start},{stamp},"delay_median":{median},"delay_mean":{median},"delay_sd":{deviation}}}'
                yield "packet_loss", f'{start},{stamp},"packets-lost":{count},"packets-sent":{PACKETS}}}'
        yield from _traces(src, dest, random)
