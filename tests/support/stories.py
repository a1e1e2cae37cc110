"""Ten meshes in which faults follow, hide or repeat each other. Each builder returns a table of measurements."""

from tests.support.invented import EXCHANGE, NINE_SITES, InventedMesh, address

LATENCY_MINUTES = 20
TRACEROUTE_MINUTES = 30
STRAY_SHARE = 0.03  # of throughput tests, which are slow for no reason


def _latency_mesh(hours):
    mesh = InventedMesh(NINE_SITES, hours)
    mesh.add_latency(LATENCY_MINUTES)
    return mesh


def _traced_mesh(hours, latency_minutes=LATENCY_MINUTES):
    mesh = InventedMesh(NINE_SITES, hours)
    mesh.add_latency(latency_minutes)
    mesh.add_traceroutes(TRACEROUTE_MINUTES)
    return mesh


def _throughput_mesh(days):
    mesh = InventedMesh(NINE_SITES, hours=24 * days)
    mesh.add_throughput(stray_share=STRAY_SHARE)
    return mesh


def old_loss_then_delay():
    """C has always lost 1% of its packets. From hour 34 its 16 links also take 40 ms longer. Neither is mended."""
    mesh = _latency_mesh(hours=48)
    mesh.lose_packets(mesh.at("c"), 0.01)
    mesh.add_delay(mesh.at("c") & mesh.since(34), 40)
    return mesh.table()


def two_hosts_in_turn():
    """Hosts b and c share site C, and do not test to each other.

    The 14 links of c lose 5% from hour 34 to 44. From hour 42 on, the 7 links from b lose as much.
    """
    mesh = _latency_mesh(hours=56)
    mesh.drop(mesh.on_links("bc", "cb"))
    mesh.lose_packets(mesh.at("c") & mesh.during(34, 44), 0.05)
    mesh.lose_packets(mesh.sent_by("b") & mesh.since(42), 0.05)
    return mesh.table().replace({"src_site": {"B": "C"}, "dest_site": {"B": "C"}})


def worse_site_behind_exchange():
    """The exchange loses 2.05% from hour 30 to 54. From hour 38 to 44 site H, which is behind it, loses 40.5%."""
    mesh = _traced_mesh(hours=60)
    mesh.lose_packets(mesh.through(EXCHANGE) & mesh.during(30, 54), 0.0205)
    mesh.lose_packets(mesh.at("h") & mesh.during(38, 44), 0.405)
    return mesh.table()


def heavy_loss_then_gone():
    """From the first test, 12 of the 16 links of C lose a third of their packets. At hour 4 all 16 fall silent."""
    mesh = InventedMesh(NINE_SITES, hours=24)
    mesh.add_latency(minutes=30)
    mesh.lose_packets(mesh.at("c") & ~mesh.at("ad"), 1 / 3)
    mesh.drop(mesh.at("c") & mesh.since(4))
    return mesh.table()


def throughput_decays_fast():
    """From hour 154, throughput to C falls by 13% a day, so that about 30% is left when the sixteenth day ends."""
    mesh = _throughput_mesh(days=16)
    days_of_decay = mesh.hours_since(154) / 24
    mesh.scale_throughput(mesh.sent_to("c"), 0.87**days_of_decay)
    return mesh.table()


def short_upgrade_then_fallback():
    """The 16 links of C run at a tenth of the others' rate. An upgrade at hour 144 holds for two days only."""
    mesh = _throughput_mesh(days=10)
    upgraded = mesh.during(144, 192)
    mesh.scale_throughput(mesh.at("c") & ~upgraded, 0.1)
    return mesh.table()


def rolling_bad_kernel():
    """From hour 156, one more site every 2.5 hours gets a kernel that sends 55% slower, until all 72 links are slow."""
    mesh = _throughput_mesh(days=10)
    for turn, host in enumerate("aehdifgbc"):
        mesh.scale_throughput(mesh.sent_by(host) & mesh.since(156 + 2.5 * turn), 0.45)
    return mesh.table()


def office_hours():
    """C is congested by 10 ms from 09:00 to 17:00 on each of the eight working days among ten."""
    mesh = InventedMesh(("ab", "cd", "e"), hours=240, staggered=False)
    mesh.add_latency(LATENCY_MINUTES)
    clock = mesh.rows["timestamp"].dt
    is_working_day = clock.day_of_week < 5
    is_working_hour = clock.hour.between(9, 17, inclusive="left")
    mesh.congest(mesh.at("c") & is_working_day & is_working_hour, 10)
    return mesh.table()


def exchange_fails_twice():
    """The exchange fails from hour 34.3 to 38.3, and again from 48.8 to 50.3.

    Half of its 18 links move to a spare router, which takes 10 ms longer. The other half stay, and lose 30%.
    """
    mesh = _traced_mesh(hours=56, latency_minutes=10)  # often enough to be sure of loss within 90 minutes
    failing = mesh.through(EXCHANGE) & (mesh.during(34.3, 38.3) | mesh.during(48.8, 50.3))
    has_a_spare = mesh.sent_by("abg")
    mesh.replace_hop(failing & has_a_spare, old=EXCHANGE, new="203.0.113.77")
    mesh.add_delay(failing & has_a_spare, 10)
    mesh.lose_packets(failing & ~has_a_spare, 0.3)
    return mesh.table()


def reinstall_new_address():
    """Host c is down from hour 34 to 39. It returns with a new address, and its clock is 40 ms ahead until hour 43."""
    mesh = _traced_mesh(hours=52)
    mesh.drop(mesh.at("c") & mesh.during(34, 39))
    mesh.replace_hop(mesh.since(39), old=address("c"), new="192.0.2.228")
    mesh.put_clock_ahead("c", mesh.during(39, 43), 40)
    return mesh.table()


ALL = (
    old_loss_then_delay,
    two_hosts_in_turn,
    worse_site_behind_exchange,
    heavy_loss_then_gone,
    throughput_decays_fast,
    short_upgrade_then_fallback,
    rolling_bad_kernel,
    office_hours,
    exchange_fails_twice,
    reinstall_new_address,
)
