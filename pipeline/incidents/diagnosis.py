"""What a degradation looks like, by the signs on its links."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records.vocabulary import Cause, Sign
from ..tuning import FEW_RETRANSMITS, MORE_RETRANSMITS, TELLS
from .troubles import Trouble, Troubles, all_of, tests_fail


@dataclass(frozen=True)
class Retransmits:
    """How many retransmits a throughput test has on the middle link, before its fall and during it."""

    before: float
    during: float


def _have_sign(sign: Sign, troubles: Sequence[Trouble], share: float = TELLS) -> bool:
    """Say whether at least this share of the links has the sign. With no links, none has."""
    if not troubles:
        return False
    return sum(sign in trouble.signs for trouble in troubles) >= share * len(troubles)


def _are_down(lossy: Sequence[Trouble]) -> bool:
    """Say whether enough of the lossy links are down, or were at some time of the spell."""
    if not lossy:
        return False
    return sum(trouble.is_outage or trouble.had_outage for trouble in lossy) >= TELLS * len(lossy)


def cause_of(troubles: Troubles, all_traced: bool) -> Cause:
    """Name the first cause that fits: an outage, a clock, a change of route, congestion, or loss alone.

    Where every link is traced, the sign of a change of route is seldom missing, so twice the share must have it.
    """
    delayed = troubles.get("delay", [])
    lossy = troubles.get("packet_loss", [])
    if _are_down(lossy) or tests_fail(troubles.get("throughput", [])):
        return Cause.OUTAGE
    if _have_sign(Sign.REVERSE_DELAY_FELL, delayed):
        # A clock loses no packets, so any loss is the real trouble.
        return Cause.LOSS if lossy else Cause.CLOCK_OFFSET
    if _have_sign(Sign.ROUTE_CHANGE, all_of(troubles), share=2 * TELLS if all_traced else TELLS):
        return Cause.ROUTE_CHANGE
    if delayed and (lossy or _have_sign(Sign.JITTER, delayed)):
        return Cause.CONGESTION
    return Cause.LOSS if lossy else Cause.UNKNOWN


def cause_by_retransmits(retransmits: Retransmits) -> Cause:
    """Name the cause of a fall in throughput. Loss multiplies the retransmits, and a host's limit adds none."""
    if retransmits.during > MORE_RETRANSMITS * retransmits.before + FEW_RETRANSMITS:
        return Cause.LOSS
    if retransmits.during <= retransmits.before + FEW_RETRANSMITS:
        return Cause.HOST_LIMIT
    return Cause.UNKNOWN
