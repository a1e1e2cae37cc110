"""Holds the tuned numbers of the search for patterns, each with its reason."""

import math

WEEKS = 8  # A pattern is looked for in so many weeks. A repaired one has left them all after two months.
FEWEST_WEEKS = 3  # Two weeks that agree are too often luck.

# Badness is the logarithm of how many times worse a level is. For delay and loss these are the steps that double it.
DELAY_STEP = 8.0  # ms
LOSS_STEP = 0.001  # of the packets
WORST_BADNESS = math.log(50)  # A failed test counts as this bad, so that a few cannot outweigh all the others.
# A pattern takes a third of the throughput, or adds 4 ms or 0.05% of loss. A tick does not flag less either.
LEAST_EFFECT = math.log(1.5)
# The effect is a mean, which a few very bad tests can make. The two levels that a record gives must differ by this too.
LEAST_SHOWN_EFFECT = math.log(1.25)
LEAST_EFFECT_ON_ONE_LINK = math.log(2)  # Busy hours on one path need more, as its other standing problems do.

# So many of the weeks that can tell must agree. One odd week in four is allowed for, as a holiday is.
AGREEING_WEEKS = 0.75
AGREEING_SHARE = 0.4  # A week agrees if it has this share of the whole period's effect, or of the least effect.
LEAST_WEIGHT_OF_WEEK = 1.5  # A week can tell from about two tests on each side of the comparison.
# Luck may give one pattern in so many searches. That is shared out among all the circumstances of a sort.
LUCK = 0.05
# A route must explain this many times as much where it is as it would when moved in time by any number of days.
PLACEBO_MARGIN = 1.25

SHORTEST_WINDOW = 2  # hours
LONGEST_WINDOW = 16
# A site's pattern shows on this share of its links. Fewer are the business of their own paths.
AFFECTED_SHARE = 1 / 3
# A link uses a hop if it crosses it in this share of its traced hours. Less is a stray traceroute.
USING_SHARE = 0.02
# Hops come and go together if they share this much of the hours in which either is crossed.
TWIN_OVERLAP = 0.85
# A listed pattern stays while it has this share of the least effect. Otherwise the list would flap at the bar.
STAYING = 0.8
