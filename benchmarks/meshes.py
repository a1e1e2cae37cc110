"""Large meshes of one-minute loss and delay, with a traceroute every ten minutes, made quickly."""

import os

import numpy as np

from meshsift.conf.times import HOUR, MINUTE, parse_time
from meshsift.models.compiled import offsets_of
from meshsift.pipeline.measurements.mesh import CHANNELS, DELAY, JITTER, LOSS, ROUTE, Link, Mesh
from meshsift.pipeline.measurements.paths import PathTable

# A tick at midnight is followed by the daily audit. Another BENCHMARK_END, such as 2026-01-10T12:00, leaves that out.
END = parse_time(os.environ.get("BENCHMARK_END", "2026-01-10"))


def full_mesh(count: int) -> list[Link]:
    hosts = int(count**0.5) + 2
    pairs = [(src, dest) for src in range(hosts) for dest in range(hosts) if src != dest][:count]
    return [Link(f"ps.site{a:03}.example", f"ps.site{b:03}.example", 4, f"SITE{a:03}", f"SITE{b:03}") for a, b in pairs]


def paths_between(src: int, dest: int) -> list[str]:
    """Twelve hops over shared routers: two branches of a load balancer, and each of them with a silent hop."""
    core = [f"10.1.{(src + step * (dest - src) // 5) % 40}.{step}[AS64496]" for step in range(6)]
    out, back = ([f"10.{net}.{site}.{n}[AS{64512 + site}]" for n in range(3)] for net, site in ((2, src), (3, dest)))
    branches = [[*out, *core, *back], [*out, *core[:3], f"10.4.{dest}.1[AS64496]", *core[4:], *back]]
    return [" ".join(hops) for each in branches for hops in (each, [*each[:4], "*", *each[5:]])]


def minute_mesh(links: list[Link], start: int, end: int, traced: bool = False) -> Mesh:
    """Every series varies, so none is skipped as constant. One link in 50 steps up 10 ms in the last 2 hours."""
    minutes = np.arange(start, end, MINUTE)
    sizes, times, values = np.zeros((len(links), len(CHANNELS)), np.int64), [], []
    sizes[:, [DELAY, LOSS, JITTER]] = len(minutes)
    sizes[:, ROUTE], paths = traced * len(minutes[::10]), PathTable()
    for link in links:
        number = int(link.src[7:10]) * 1000 + int(link.dest[7:10])
        random = np.random.default_rng([number, start])
        delay = 5 + number % 97 + random.normal(0, 0.3, len(minutes))
        delay[minutes >= END - 2 * HOUR] += 10 * (number % 1049 % 50 == 1)
        loss = random.poisson(0.03, len(minutes)) / 600
        times += [minutes + number * 7 % 60 * 1000] * 3
        values += [delay.round(2), loss, random.gamma(9, 0.03, len(minutes)).round(3)]
        if traced:
            codes = [paths.code(text) for text in paths_between(*divmod(number, 1000))]
            times.append(minutes[::10] + number * 7 % 600 * 1000)
            values.append(random.choice(codes, len(times[-1]), p=[0.47, 0.03, 0.47, 0.03]))
    return Mesh(
        links, offsets_of(sizes.ravel()), np.concatenate(times), np.concatenate(values).astype(np.float32), paths.texts
    )
