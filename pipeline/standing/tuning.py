"""The tuned numbers of the audit, each with its reason."""

from ...conf.times import DAY

WEEK = 7  # days that make a link's present level: one bad day, or three, do not move their median
MIN_DAYS = {"throughput": 3, "packet_loss": 2, "delay": 1}  # with tests in that week; a day of throughput is one test
REGULAR_DAYS = 3  # with results, before a test counts as one that runs, or a level as one that was well
MIN_PEERS = 3  # far ends that must agree before a host is named: two could each be at fault themselves
SCATTERED = 0.1  # of its links, for a place where bad pairs meet: among thousands, a few meet by chance
LEAVING = 0.7  # a listed problem stays while it has this much of its bar, or the list would flap at the edge

SLOW = 3  # times slower than expected. Healthy hosts differ by two: a 10G port beside 25G, a long way beside a short
SLOW_PAIR = 10  # one path has no others to agree with it, and healthy ones differ from their fit by four
FALLEN, FALLEN_PAIR = 1.6, 4  # a host's weekly level wanders by a quarter, and one path's by half
EARLIER_DAYS = 14  # a level that held this long was a lasting one
STEADY = 0.8  # of the days before a fall, and of those after, must lie on their own side of it
LOSSY, LOSSY_PAIR = (
    0.0003,
    0.02,
)  # the first holds TCP across a continent to 20 Mbit/s; OSG's own alarm is at the second
LOSSIER = 5  # times the loss of the far end's other links
MIN_LOST = 20  # packets; fewer give no rate
CLOCK_MS = 10  # half the difference between the two ways; unlike routes give up to 7 ms
NEGATIVE_MS = 1  # clocks kept by NTP differ by this much
MISSED = 3  # of a test's long gaps
STOPPED = DAY  # without any result, before the archive is said to have stopped

PORTS = (1e8, 1e9, 1e10)
AT_A_PORT = 0.85  # TCP gets 94% of a port's rate, and a little less over a long way
WINDOW_FIT = 0.3  # rate times round trip stays within this of one value, on a log scale, where a window limits it

PAIR_WEIGHT = 0.5  # of severity: one path harms less than a whole host
MISSING_SEVERITY = {"mesh": 60, "site": 40, "host": 40, "pair": 10}
WORSE = {"throughput": 1.5, "packet_loss": 3, "delay": 2}  # by this factor an accepted problem is listed again
