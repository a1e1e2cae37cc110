"""Every tuned number of the stages from evidence to incidents, with its reason.

Those that an operator may turn are in `conf/settings.py`. A compiled kernel keeps its own at the top of its file.
The "smallest change" is the least change of a metric that matters, by the settings. Many sizes are counted in it.
"""

from typing import NamedTuple

from ..conf.times import DAY, HOUR
from .records.vocabulary import PlaceKind


class Proof(NamedTuple):
    """What one link must show before a change counts."""

    samples: int  # It needs at least this many bad samples.
    surprise: float  # The log of the odds against chance must reach this.
    restless: float = 0.0  # A change under this many of the usual steps between samples must show more.


class SeverityScale(NamedTuple):
    """The severity at each of some sizes of a change. Between two sizes, it rises with the log of the size."""

    sizes: tuple[float, ...]
    severities: tuple[int, ...]


# A link's own verdict

PROOF = {
    # Four high samples in a row are common on quiet real links.
    "delay": Proof(samples=5, surprise=8.0, restless=10.0),
    # The search for loss tries far more edges and runs, and real loss comes in spells.
    "packet_loss": Proof(samples=4, surprise=25.0),
    # Tests are hours apart and swing widely, so more proof would take days.
    "throughput": Proof(samples=5, surprise=4.0),
    # The tails of real delays are heavy, and change from hour to hour.
    "spread": Proof(samples=6, surprise=35.0),
}
# On a long path, the smallest change is this share of the delay.
DELAY_SHARE = 0.02
# On a lossy link, the smallest change is this share of the usual loss.
LOSS_SHARE = 0.5
# Jitter and spikes come and go by themselves, so they must last this many times as long as a shift.
SPREAD_PATIENCE = 5
# A step is scored on its first samples. Its window is full once they fill this many subjects.
TESTED_SUBJECTS = 2
# A queue multiplies the jitter by at least this factor. A longer path does not.
JITTER_FACTOR = 2
# A queue also adds at least this share of its delay to the jitter.
JITTER_SHARE = 0.05
# Trouble is over once it has stayed away for this share of its length. With less, flapping would alarm anew.
HOLD_SHARE = 0.25
# That wait is never longer than this, since operators do not believe a list that lags by more.
LONGEST_HOLD = 3 * HOUR
# Trouble of these severities never becomes the new normal. They are 0.1% loss, and half of the throughput.
HARMFUL = {"packet_loss": 20, "throughput": 35}
# The size of a change is its difference for delay and loss, and the share that was lost for throughput.
SEVERITY = {
    "delay": SeverityScale(sizes=(1, 4, 10, 50, 500), severities=(5, 20, 35, 60, 80)),
    "packet_loss": SeverityScale(sizes=(1e-4, 1e-3, 0.02, 0.2, 1), severities=(5, 20, 55, 80, 100)),
    "throughput": SeverityScale(sizes=(0.05, 0.3, 0.5, 0.9, 1), severities=(5, 20, 35, 65, 80)),
}

# Conditions

# This is half a packet in a usual sample. Less loss shows only over many samples.
VISIBLE_LOSS = 0.0008
# From this much standing loss on, one TCP stream across a continent gets under 20 Mbit/s.
SOFT_LOSS = 0.0003
# A link is well again below this many smallest changes. That is a little under where it fell ill.
RECOVERED = 0.75
# From this many smallest changes on, a link is unwell even if it has regained half of what it lost.
PLAINLY_BAD = 2
# Tests that are further apart than this cannot show that a change has lasted, and a single bad one is often a stray.
SPARSE = 2 * HOUR
# A link may miss this many tests before its condition is unknown.
OVERDUE = 3
# Two sizes within this factor of each other can be one fault's.
ALIKE = 2
# A change is no new normal while its latest level lies this many smallest changes beyond its mean.
STILL_MOVING = 0.2
# A figure is restated once the latest samples differ from it by this factor. Less is noise.
MOVED = 1.5

# Places

# A place's links must be unwell this many times as often as other links. Without an onset, the factor is squared.
CONTRAST = 2
# A place is wholly unwell if this share of its links is.
WHOLLY = 0.8
# This is taken off the score where under half of a place's links are hit. Such faults are some twenty times rarer.
PARTLY = 3.0
# A place whose score is this close to the best is a suspect too.
AS_LIKELY = 1.0
# A segment names nobody to call, so it must explain the links better than this many places would.
SEGMENT_PLACES = 3
# Scattered links are one event only if they stand out even from an hour this many times as busy as usual.
BUSY = 3.0
# A place needs no other proof once this many of its links have passed their own verdict.
PROVING = 2
# A place is judged by this many of its latest tests. That is enough for strays to be no majority.
LATEST_TESTS = 12
# Once under this share of a spell's links is still unwell, those links have troubles of their own.
REMAINDER = 0.25
# A link that stays unwell for this many tests after its place has recovered is told alone.
OUTLASTING = 12
# A place is silent once its links together have missed this many tests.
MISSED_BY_A_PLACE = 12
# A regular link is silent after this many of its long gaps. An irregular one gets more.
MISSED_BY_A_LINK = 4
# This share of a hop's links must leave it or take it, since a core router always loses a few.
MOVED_SHARE = 0.5

# The pooled test

# A place is tested over this many subjects, since fainter trouble takes longer to show. Sparse tests use only the last.
HORIZONS = (1, 4, 24)
# A place's links share this many subject rows. More would only slow the training.
POOLED_ROWS = 120
# A place with more links than this is tested on an even sample of them.
POOLED_LINKS = 200
# A row says by how many smallest changes it is worse, up to this many. Finer values would be learnt by heart.
GRADES = 4
# One point of a place's pooled series is the mean of at least this many tests.
ROUND = 6
# The DTA looks for at least this share of the links' bad level. Faint loss never shows all of it.
UNDILUTED = 0.75

# Incidents

# A place closes only after this many more tests of each link, since slow sites have good hours.
HOLD_TESTS = 5
# That wait is never longer than this.
SPARSE_HOLD = DAY
# This share of a place's latest bad tests may be chance, and does not move its end.
STRAYS = 0.1
# Trouble recurs daily if it is back after whole days, give or take this much.
SAME_TIME_OF_DAY = HOUR
# Evidence is often missing, so this share of the links is enough to decide a cause.
TELLS = 1 / 3
# A metric or side with under this share of the leading one's links is not named. It would read as if all had it.
SHOWN = 1 / 4
# Severity adds up the links' harm and the place's extent. With these weights no lone link outranks a site's outage.
HARM_WEIGHT = 0.5
EXTENT_WEIGHT = 40
# Extent counts up to this many times the links from the busiest host, so that severity does not grow with the mesh.
WIDEST_EXTENT = 1.6
# In a silence or a change of route nothing is known to be worse, so their severities are fixed.
SILENCE_SEVERITY = {PlaceKind.LINK: 10, PlaceKind.SHARED: 20, PlaceKind.HOST: 30, PlaceKind.ARCHIVE: 45}
REROUTE_SEVERITY = 15
# Once the harm is this many points under its worst, a summary gives the worst too.
EASED = 10
# Loss halves a TCP rate only when it is several times what it was. A test then has this many times the retransmits,
# though it sends less. A host that holds the rate down causes none.
MORE_RETRANSMITS = 2
# Healthy tests differ by this many retransmits.
FEW_RETRANSMITS = 10
