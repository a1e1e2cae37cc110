"""Meshes with one thing to tell, which is easily told wrongly. Each builder returns a table of measurements."""

import numpy as np
import pandas as pd

from tests.support import data
from tests.support.invented import EIGHT_SITES, InventedMesh, address, backbone_router, border, gateway

PRIVATE_ADDRESS = "10.0.0.1"


def _latency_mesh(hours, minutes=10):
    mesh = InventedMesh(EIGHT_SITES, hours)
    mesh.add_latency(minutes)
    return mesh


def _traced_mesh(hours):
    mesh = _latency_mesh(hours)
    mesh.add_traceroutes(minutes=20)
    return mesh


def _mesh_tested_each_minute():
    mesh = _latency_mesh(hours=40, minutes=1)
    mesh.add_traceroutes(minutes=10)
    return mesh


def _latency_and_throughput_mesh():
    """Return nine days of tests, since throughput needs about a week of history."""
    mesh = _latency_mesh(hours=216, minutes=20)
    mesh.add_throughput()
    return mesh


def _mesh_of_plain_hosts(hosts, hours):
    return InventedMesh([hosts], hours, host_name="{}.example")


def _without_sites(table):
    return table.drop(columns=["src_site", "dest_site"])


# Loss and outages


def v6_some_dual():
    """Six of the eight hosts also test over IPv6. From hour 34 to 42, the 10 IPv6 links of C lose every packet."""
    mesh = _latency_mesh(hours=52)
    mesh.add_latency(minutes=10, hosts="abcdef", ip_version=6)
    over_ipv6 = mesh.rows["ip_version"] == 6
    mesh.cut_off(mesh.at("c") & over_ipv6 & mesh.during(34, 42))
    return mesh.table()


def lag_by_pair():
    """One member of the link bundle at C loses 3% from hour 34 to 46. It carries 5 of the site's 14 links."""
    mesh = _traced_mesh(hours=56)
    on_the_bad_member = mesh.on_links("bc", "ec", "ca", "cf", "ch")
    mesh.lose_packets(on_the_bad_member & mesh.during(34, 46), 0.03)
    return mesh.table()


def private_two():
    """The gateways of C and E have the same private address, and each has trouble of its own.

    The 7 links from C lose 2% from hour 34 to 42. The 7 from E lose 0.7% from hour 35 to 40.
    """
    mesh = _traced_mesh(hours=52)
    for host in "ce":
        mesh.replace_hop(mesh.sent_by(host), old=gateway(host), new=f"{PRIVATE_ADDRESS} {border(host)}")
    mesh.lose_packets(mesh.sent_by("c") & mesh.during(34, 42), 0.02)
    mesh.lose_packets(mesh.sent_by("e") & mesh.during(35, 40), 0.007)
    return mesh.table()


def loop():
    """From hour 34 to 37, packets for C circle between two backbone routers, and none arrives."""
    mesh = _traced_mesh(hours=48)
    looping = mesh.sent_to("c") & mesh.during(34, 37)
    router = backbone_router(region=1)
    one_round = f"198.51.100.9 {router}"
    mesh.replace_hop(looping, old=border("c"), new=one_round)
    mesh.replace_hop(looping, old=address("c"), new=" ".join([one_round] * 12))
    mesh.cut_off(looping)
    return mesh.table()


def alternating_loss():
    """For two days a single link, tested twice a minute, loses nothing and everything by turns."""
    table = data.link(step=0.5, delay=None)
    table["packet_loss"] = table.index % 2
    return _without_sites(table)


def more_packets():
    """Every link always loses 0.02%. At hour 34 the tests go from 20 packets to 6,000, so most now see some loss."""
    mesh = _latency_mesh(hours=60, minutes=5)
    for selected, packets in ((mesh.during(0, 34), 20), (mesh.since(34), 6000)):
        mesh.lose_packets(selected, 0.0002, packets)
        mesh.rows.loc[selected, "packets_sent"] = packets
    return mesh.table()


def neighbours_in_turn():
    """C is cut off from 12:08 to 12:23 on the second day, and D, behind the same router, from 12:31 to 12:55."""
    mesh = _mesh_tested_each_minute()
    mesh.cut_off(mesh.at("c") & mesh.during(36 + 8 / 60, 36 + 23 / 60))
    mesh.cut_off(mesh.at("d") & mesh.during(36 + 31 / 60, 36 + 55 / 60))
    return mesh.table()


# Delay and clocks


def router_step():
    """From 12:08 to 12:48 on the second day, the router of E and F, 198.51.100.3, adds 25 ms to its 26 links."""
    mesh = _mesh_tested_each_minute()
    router = backbone_router(region=2)
    mesh.add_delay(mesh.through(router) & mesh.during(36 + 8 / 60, 36 + 48 / 60), 25)
    return mesh.table()


def clock_creep():
    """From hour 58 on, the clock of host c gains 0.15 ms an hour, so its links cross the threshold one by one."""
    mesh = _latency_mesh(hours=168)
    mesh.put_clock_ahead("c", mesh.since(58), 0.15 * mesh.hours_since(58))
    return mesh.table()


def clock_hides_loss():
    """The clock of host c jumps 30 ms ahead at hour 34 and stays so. From hour 44 to 50, the 7 links to C lose 3%."""
    mesh = _latency_mesh(hours=60)
    mesh.put_clock_ahead("c", mesh.since(34), 30)
    mesh.lose_packets(mesh.sent_to("c") & mesh.during(44, 50), 0.03)
    return mesh.table()


def clock_step_mended():
    """The clock of host c is 30 ms ahead for the 24 hours from hour 58. Three healthy days follow."""
    mesh = _latency_mesh(hours=154)
    mesh.put_clock_ahead("c", mesh.during(58, 82), 30)
    return mesh.table()


def load_balanced_links():
    """Forty unrelated links take any of four routers at random. From hour 36 to 42 all take 10 ms longer."""
    random = np.random.default_rng(0)
    routes = [f"192.0.2.1 192.0.2.{router} 192.0.2.99" for router in (10, 11, 12, 13)]
    links = []
    for number in range(40):
        link = data.link(f"s{number}.example", f"d{number}.example", seed=number)
        traced = link.index[::2]
        link["route"] = pd.Series(random.choice(routes, len(traced)), index=traced)
        links.append(link)
    table = pd.concat(links, ignore_index=True)
    return _without_sites(data.change(table, 36, 42, delay=10))


# Throughput


def nic_1g_few():
    """Only A, C and E have 10 Gbit/s cards. At hour 178 that of C falls back, which slows 4 of its 14 links by 89%."""
    mesh = InventedMesh(EIGHT_SITES, hours=240)
    mesh.add_throughput()
    has_a_slow_end = mesh.at("bdfgh")
    has_fallen_back = mesh.at("c") & mesh.since(178)
    mesh.scale_throughput(has_a_slow_end | has_fallen_back, 0.11)
    return mesh.table()


def mtu_zero():
    """From hour 178 large packets do not pass at C: its throughput tests measure 0, and its latency tests are well."""
    mesh = _latency_and_throughput_mesh()
    mesh.scale_throughput(mesh.at("c") & mesh.since(178), 0)
    return mesh.table()


def slower_throughput():
    """At hour 226 the throughput tests go from one in four hours to one a day. Nothing is wrong."""
    mesh = InventedMesh(EIGHT_SITES, hours=384)
    mesh.add_throughput()
    links = mesh.rows.groupby(["sender", "receiver"])
    is_the_daily_test = (links.cumcount() + links.ngroup()) % 6 == 0  # every sixth, staggered over the links
    mesh.drop(mesh.since(226) & ~is_the_daily_test)
    return mesh.table()


def sparse_site_fault():
    """Twelve hosts test throughput every six hours. From hour 288 to 348, the 22 links of a are 80% slower."""
    mesh = _mesh_of_plain_hosts("abcdefghijkl", hours=384)
    mesh.add_throughput(minutes=360)
    mesh.scale_throughput(mesh.at("a") & mesh.during(288, 348), 0.2)
    return _without_sites(mesh.table())


# Silence


def latency_stops():
    """At hour 178 the latency tests of host c stop, while its throughput tests go on."""
    mesh = _latency_and_throughput_mesh()
    mesh.drop(mesh.at("c") & mesh.measuring("delay") & mesh.since(178))
    return mesh.table()


def all_latency_stops():
    """At hour 178 every latency test stops, while the throughput tests go on."""
    mesh = _latency_and_throughput_mesh()
    mesh.drop(mesh.measuring("delay") & mesh.since(178))
    return mesh.table()


def comes_and_goes():
    """Host c is switched off from 20:00 to 06:00 on four nights in a row."""
    mesh = _latency_mesh(hours=144)
    for evening in (44, 68, 92, 116):
        mesh.drop(mesh.at("c") & mesh.during(evening, evening + 10))
    return mesh.table()


def two_silent():
    """Host c is silent for 5 hours from hour 34, and host e for 30 hours from hour 35."""
    mesh = _latency_mesh(hours=72)
    mesh.drop(mesh.at("c") & mesh.during(34, 39))
    mesh.drop(mesh.at("e") & mesh.during(35, 65))
    return mesh.table()


def one_silent_link():
    """Four hosts test throughput every six hours. At hour 236 the link from a to b stops, and both its hosts go on."""
    mesh = _mesh_of_plain_hosts("abcd", hours=336)
    mesh.add_throughput(minutes=360)
    mesh.drop(mesh.on_links("ab") & mesh.since(236))
    return _without_sites(mesh.table())


def silent_hosts_then_silent_archive():
    """Of four hosts, a and b stop sending at hour 24. From hour 36 to 42 the archive takes in nothing at all."""
    table = data.mesh([f"{host}.example" for host in "abcd"])
    has_stopped = table["src"].isin(["a.example", "b.example"]) & (table["h"] >= 24)
    is_archive_down = table["h"].between(36, 42, inclusive="left")
    return _without_sites(table[~has_stopped & ~is_archive_down])
