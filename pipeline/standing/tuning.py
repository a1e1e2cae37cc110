"""Holds the tuned numbers of the audit, each with its reason."""

from ...conf.times import DAY
from ..records.problems import ProblemPlace
from ..records.vocabulary import Metric

# A link's present level is the median of this many days. One bad day, or three, do not move it.
WEEK = 7
# So many days of that week need tests. Throughput needs most, since a day of it may be a single test.
MIN_DAYS: dict[Metric, int] = {"throughput": 3, "packet_loss": 2, "delay": 1}
# A test counts as one that runs after results on this many days. A level counts as once well after as many good days.
REGULAR_DAYS = 3
# So many far ends must agree before a host is named, since two could each be at fault themselves.
MIN_PEERS = 3
# Bad pairs that meet at a place go to it if they are over this share of its links. Among thousands, some meet by luck.
SCATTERED = 0.1
# A listed problem is checked again at this strictness before it ends. Otherwise the list would flap at the bar.
LEAVING = 0.7
# Two problems are one only if this share of the larger one's links is in both, as when a host's spreads to its site.
SAME_PROBLEM = 0.25
# A problem ends for lack of data once its links have had no test on this many days on which others had.
GIVEN_UP_DAYS = 14

# A place is slow at this many times less than expected. Healthy hosts differ by two, as a 10G port does from a 25G one.
SLOW = 3
# One path has no others to agree with it, and healthy ones differ from their fit by four times.
SLOW_PAIR = 10
# A host is lopsided if its best links in one direction reach this many times less than its best in the other.
LOPSIDED = 10
# The two sides of a place are given apart if their levels differ by this factor.
UNLIKE_SIDES = 2

# A place has fallen if it once had this many times its throughput. A host's weekly level wanders by a quarter.
FALLEN = 1.6
# One path's weekly level wanders by half.
FALLEN_PAIR = 4
# A level that held for this many days was a lasting one.
EARLIER_DAYS = 14
# This share of the days before a fall must be high, and this share of those after it must be low.
STEADY = 0.8

# A place is lossy from this share of its packets, which holds TCP across a continent to 20 Mbit/s.
LOSSY = 0.0003
# One pair is lossy from this share, at which OSG's own alarm goes off.
LOSSY_PAIR = 0.02
# A lossy link also loses this many times as much as the other links of its far end.
LOSSIER = 5
# Fewer lost packets than this give no reliable rate.
MIN_LOST = 20
# From this many days on, their median ignores a burst of loss across midnight.
DAYS_BEYOND_A_BURST = 4
# Under steady loss, the interquartile range of a day's tests lies between these multiples of the day's loss.
STEADY_LOSS_SPREAD = (0.1, 2)
# Days whose loss differs by no more than this factor lose a fixed share, as behind a firewall.
SAME_LOSS = 1.1

# A clock is off if half the difference between the two ways is this many ms. Unlike routes give up to 7 ms.
CLOCK_MS = 10
# A delay must be this many ms below zero to count, since clocks that NTP keeps differ by as much.
NEGATIVE_MS = 1
# A clock shifts every link of its host. So it is not off if this many far sites have nearly the same delay both ways.
CLOCK_WITNESSES = 2
# They count if they show under this share of the offset that the other links suggest.
AGREEING = 0.25

# A test is missing after this many of its usual gaps without a result.
MISSED = 3
# The archive has stopped after this long without any result.
STOPPED = DAY
# It has stopped too if no more than this share of its tests goes on.
STRAGGLERS = 0.1

# These are the common speeds of a port, in bit/s.
PORTS = (1e8, 1e9, 1e10)
# Tests sit at a port from this share of its speed. TCP gets 94% of it, and a little less over a long way.
AT_A_PORT = 0.85
# Where a TCP window is the limit, rate times round trip stays this near to one value, on a log scale.
WINDOW_FIT = 0.3

# A pair's severity is multiplied by this, since one path harms less than a whole host.
PAIR_WEIGHT = 0.5
MISSING_SEVERITY = {ProblemPlace.MESH: 60, ProblemPlace.SITE: 40, ProblemPlace.HOST: 40, ProblemPlace.PAIR: 10}
# An accepted problem is listed again once it has got worse by this factor.
WORSE: dict[Metric, float] = {"throughput": 1.5, "packet_loss": 3, "delay": 2}
