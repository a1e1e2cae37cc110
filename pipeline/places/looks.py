"""Why a site or host was, or was not, claimed by its pooled test: the tick's own looks at it, in words."""

from collections.abc import Sequence

from ..records import wording
from ..records.findings import Json
from .claim import Look


def _stage(look: Look) -> int:
    """How many of the three questions it passed."""
    return 3 if look.claimed else look.matters * (1 + bool(look.test and look.test.confirmed))


def _verdict(look: Look) -> str:
    worse = f"{len(look.worse)} of its {len(look.question.links)} links are worse, beyond what incidents explain"
    if not look.matters:
        return f"Does it matter? No: {worse}; {look.needed} are needed."
    if _stage(look) == 1:
        return f"Is it real? No: {worse}, but too few detectors beat chance."
    if look.claimed and look.dates:
        return f"Claimed: {worse}, since {wording.moment(look.dates.start)} UTC."
    if look.dates and look.dates.goes_on:
        return f"Is it news? No: {worse}, but those have records already."
    return f"Is it so now? No: {worse}, but the DTA finds its latest tests typical."


def looks_in_words(looks: Sequence[Look], tick: int) -> list[Json]:
    """For each side and metric, the horizon that came nearest to a claim."""
    ranked = sorted(looks, key=lambda x: (_stage(x), len(x.worse) / x.needed, x.question.onset))
    nearest = {(each.question.metric, each.place.side): each for each in ranked}
    return [
        {
            "metric": metric,
            "side": side,
            "horizon": wording.duration(tick - look.question.onset),
            "links": len(look.question.links),
            "worse": len(look.worse),
            "needed": look.needed,
            "claimed": look.claimed,
            "verdict": _verdict(look),
            **{name: look.test.fields.get(name, []) if look.test else [] for name in ("detectors", "importances")},
        }
        for (metric, side), look in sorted(nearest.items())
    ]
