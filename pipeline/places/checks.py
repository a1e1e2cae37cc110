"""Why a site or host was, or was not, claimed by its pooled test: the tick's own checks of it, in words."""

from collections.abc import Sequence

from ..records import wording
from ..records.findings import Json
from .claim import PlaceCheck


def _stage(check: PlaceCheck) -> int:
    """How many of the three questions it passed."""
    return 3 if check.claimed else check.matters * (1 + bool(check.test and check.test.confirmed))


def _verdict(check: PlaceCheck) -> str:
    worse = f"{len(check.worse)} of its {len(check.suspicion.links)} links are worse, beyond what incidents explain"
    if not check.matters:
        return f"Does it matter? No: {worse}; {check.needed} are needed."
    if _stage(check) == 1:
        return f"Is it real? No: {worse}, but too few detectors beat chance."
    if check.claimed and check.dates:
        return f"Claimed: {worse}, since {wording.moment(check.dates.start)} UTC."
    if check.dates and check.dates.goes_on:
        return f"Is it news? No: {worse}, but those have records already."
    return f"Is it so now? No: {worse}, but the DTA finds its latest tests typical."


def checks_in_words(checks: Sequence[PlaceCheck], tick: int) -> list[Json]:
    """For each side and metric, the horizon that came nearest to a claim."""
    ranked = sorted(checks, key=lambda x: (_stage(x), len(x.worse) / x.needed, x.suspicion.onset))
    nearest = {(each.suspicion.metric, each.place.side): each for each in ranked}
    return [
        {
            "metric": metric,
            "side": side,
            "horizon": wording.duration(tick - check.suspicion.onset),
            "links": len(check.suspicion.links),
            "worse": len(check.worse),
            "needed": check.needed,
            "claimed": check.claimed,
            "verdict": _verdict(check),
            **{name: check.test.fields.get(name, []) if check.test else [] for name in ("detectors", "importances")},
        }
        for (metric, side), check in sorted(nearest.items())
    ]
