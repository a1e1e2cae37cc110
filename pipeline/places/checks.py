"""What the faint scan found at one side of a site or host, and the words for it that `explain` prints."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from ...models.compiled import Array
from ..evidence.scorecard import Scorecard
from ..records import wording
from ..records.encoding import Json
from ..records.parts import Place
from .dating import Dates
from .pooled import PlaceTest, Suspicion


class Progress(IntEnum):
    """How far a check came on its way to a claim."""

    DOES_NOT_MATTER = 0
    NOT_REAL = 1
    REAL = 2  # It is over, or its links have records already.
    CLAIMED = 3


@dataclass
class PlaceCheck:
    """One side of a site or host, on one metric, over one horizon."""

    place: Place
    suspicion: Suspicion  # Its links are those that were tested within the horizon.
    worse: Array  # These of them are worse, and no other place explains them.
    elsewhere: float  # This share of the links outside the place is worse.
    needed: int  # So many links must be worse.
    test: PlaceTest | None = None
    dates: Dates | None = None
    is_claimed: bool = False

    @property
    def matters(self) -> bool:
        return len(self.worse) >= self.needed

    @property
    def progress(self) -> Progress:
        if self.is_claimed:
            return Progress.CLAIMED
        if not self.matters:
            return Progress.DOES_NOT_MATTER
        if self.test and self.test.is_confirmed:
            return Progress.REAL
        return Progress.NOT_REAL


def _verdict(check: PlaceCheck) -> str:
    """Say which question the check failed, or since when its place is claimed."""
    worse = f"{len(check.worse)} of its {len(check.suspicion.links)} links are worse, beyond what incidents explain"
    if check.progress == Progress.DOES_NOT_MATTER:
        return f"Does it matter? No: {worse}; {check.needed} are needed."
    if check.progress == Progress.NOT_REAL:
        return f"Is it real? No: {worse}, but too few detectors beat chance."
    if not check.dates or not check.dates.goes_on:
        return f"Is it so now? No: {worse}, but the DTA finds its latest tests typical."
    if check.is_claimed:
        return f"Claimed: {worse}, since {wording.moment(check.dates.start)} UTC."
    return f"Is it news? No: {worse}, but those have records already."


def _nearness_to_a_claim(check: PlaceCheck) -> tuple[Progress, float, int]:
    return check.progress, len(check.worse) / check.needed, check.suspicion.onset


def _as_json(check: PlaceCheck, tick: int) -> Json:
    scores = check.test.scores if check.test else Scorecard()
    return {
        "metric": check.suspicion.metric,
        "side": str(check.place.side),
        "horizon": wording.duration(tick - check.suspicion.onset),
        "links": len(check.suspicion.links),
        "worse": len(check.worse),
        "needed": check.needed,
        "claimed": check.is_claimed,
        "verdict": _verdict(check),
        "detectors": [detector.to_json() for detector in scores.detectors],
        "importances": [importance.to_json() for importance in scores.importances],
    }


def checks_in_words(checks: Sequence[PlaceCheck], tick: int) -> list[Json]:
    """Return a row for each metric and side, from the horizon that came nearest to a claim."""
    nearest = {}
    for check in sorted(checks, key=_nearness_to_a_claim):
        nearest[check.suspicion.metric, check.place.side] = check
    return [_as_json(nearest[metric_and_side], tick) for metric_and_side in sorted(nearest)]
