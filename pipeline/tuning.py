"""Every tuned number of the stages from evidence to incidents, with its reason.

Those that an operator may turn are in `conf/settings.py`. A compiled kernel keeps its own at the top of its file.
"""

from typing import NamedTuple

from ..conf.times import DAY, HOUR


class Proof(NamedTuple):
    samples: int
    surprise: float
    restless: float = 0.0


# A link's own verdict

PROOF = {
    "delay": Proof(5, 8.0, 10.0),  # four high samples in a row are common on quiet real links
    "packet_loss": Proof(4, 25.0),  # far more edges and runs are tried, and real loss comes in spells
    "throughput": Proof(5, 4.0),  # tests are hours apart and swing widely, so more would take days
    "spread": Proof(6, 35.0),  # the tails of real delays are heavy, and change from hour to hour
}
DELAY_SHARE = 0.02  # on a long path the smallest change is this share of the delay
LOSS_SHARE = 0.5  # on a lossy link it is this share of the usual loss
SPREAD_PATIENCE = 5  # times the persistence: jitter and spikes come and go by themselves
TESTED_SUBJECTS = 2  # a step's window is full with this many subjects' worth of its first samples
JITTER_FACTOR = 2  # queues at least double the jitter,
JITTER_SHARE = 0.05  # and add this share of their delay to it; a longer path does neither
HOLD_SHARE = 0.25  # trouble must stay away for this share of its length, or flapping would alarm anew;
LONGEST_HOLD = 3 * HOUR  # but a list that lags by more than this is not believed
HARMFUL = {"packet_loss": 20, "throughput": 35}  # severities that are never normal: 0.1% loss, half of the throughput
# Size of a change -> severity. Delay and loss by their difference, throughput by the share lost.
SEVERITY: dict[str, tuple[tuple[float, ...], tuple[int, ...]]] = {
    "delay": ((1, 4, 10, 50, 500), (5, 20, 35, 60, 80)),
    "packet_loss": ((1e-4, 1e-3, 0.02, 0.2, 1), (5, 20, 55, 80, 100)),
    "throughput": ((0.05, 0.3, 0.5, 0.9, 1), (5, 20, 35, 65, 80)),
}

# Conditions

VISIBLE_LOSS = 0.0008  # half a packet in a usual sample; less shows only over many samples
SOFT_LOSS = 0.0003  # standing loss from here on holds one TCP stream across a continent to under 20 Mbit/s
RECOVERED = 0.75  # of the smallest change: a link is well again below this, a little under where it fell ill
PLAINLY_BAD = 2  # of the smallest change: below this, a link that has regained half of its loss is well again
SPARSE = 2 * HOUR  # tests further apart cannot show that a change has lasted, and each is often a stray
OVERDUE = 3  # tests that a link may miss before its condition is unknown
ALIKE = 2  # two sizes within this factor can be one fault's
STILL_MOVING = 0.2  # of the smallest change: with its latest level this far beyond its mean, it is no new normal
MOVED = 1.5  # a figure is restated once the latest samples differ from it by this factor; less is noise

# Places

CONTRAST = 2  # a place's links are unwell at least this many times as often as others; twice that with no onset
WHOLLY = 0.8  # places with this share are also tried first: greed can take one large place for two small ones
PARTLY = 3.0  # less score where under half of the links are hit: such faults are some twenty times rarer
AS_LIKELY = 1.0  # a place whose score is this close to the best is a suspect too
SEGMENT_PLACES = 3  # a segment names nobody to call, so it must be a better account than this many places
BUSY = 3.0  # scattered links must stand out even from an hour this many times as busy as usual
PROVING = 2  # a place with this many links that have passed their own verdict waits for no other proof
LATEST_TESTS = 12  # a place is judged by this many of its latest tests: enough that strays are no majority
REMAINDER = 0.25  # with under this share of a spell's links still unwell, those have troubles of their own
OUTLASTING = 12  # tests that a link stays unwell after its place, before it is told alone
MISSED_BY_A_PLACE = 12  # tests that were due, over all its links, before it is silent
MISSED_BY_A_LINK = 4  # long gaps; as many times more as those are longer than its usual gap
MOVED_SHARE = 0.5  # of a hop's links must leave it or take it: a core router always loses a few

# The pooled test

HORIZONS = (1, 4, 24)  # subjects: the fainter the trouble, the longer it takes to show. Sparse tests use only the last
POOLED_ROWS = 120  # subject rows of a place, shared among its links; more only slow the training
POOLED_LINKS = 200  # of a larger place, an even sample
GRADES = 4  # a row says by how many smallest changes it is worse, up to this: finer values would be learnt by heart
ROUND = 6  # the fewest tests that make one point of a place's pooled series
UNDILUTED = 0.75  # of its links' bad level, the least that the DTA looks for; faint loss never shows all of it

# Incidents

HOLD_TESTS = 5  # a place closes after this many more tests of each link, as slow sites have good hours;
SPARSE_HOLD = DAY  # but waits no longer than this
STRAYS = 0.1  # this share of a place's latest bad tests may be chance, and does not move its end
SAME_TIME_OF_DAY = HOUR  # trouble that is back a day later, give or take this, recurs
TELLS = 1 / 3  # evidence is often missing, so this share of the links decides a cause
SHOWN = 1 / 4  # a metric or side with under this share of the leading one's links would read as if all had it
HARM_WEIGHT, EXTENT_WEIGHT = 0.5, 40  # of severity: no lone link outranks a whole site's outage
WIDEST_EXTENT = 1.6  # hosts' worth of links one way, at which an outage has 100. Severity must not grow with the mesh
UNMEASURED_SEVERITY = {
    "reroute": 15,
    "link": 10,
    "shared": 20,
    "host": 30,
    "archive": 45,
}  # nothing is known to be worse
EASED = 10  # points of severity under its worst, from which a summary gives the worst too

# Loss halves a TCP rate only when it is several times what it was, so each test then has more retransmits, though it
# sends less. A host that holds the rate down causes none. Healthy tests differ by a handful.
MORE_RETRANSMITS, FEW_RETRANSMITS = 2, 10
