"""Turning the settings into the rule that each search for a change applies."""

from typing import NamedTuple

from ...conf import Settings
from ...models.changes.loss import HEAVY
from ...models.changes.runs import MIN_SAMPLES, Rule
from ..records.vocabulary import Direction, Metric
from ..tuning import DELAY_SHARE, LOSS_SHARE, PROOF, SPREAD_PATIENCE, Proof
from .intervals import sign_of


class _Sizes(NamedTuple):
    """How large a change of one metric must be."""

    absolute: float  # The smallest change that matters is this much,
    relative: float  # or this share of the baseline, if that is more.
    prompt: float  # A change of this size need only last for `verdict.persistence`.


def _sizes(metric: Metric, settings: Settings) -> _Sizes:
    """Return the sizes for a metric. They shrink in proportion as the sensitivity grows."""
    least = settings.verdict.min_change
    factor = 1 / settings.sensitivity
    if metric == "delay":
        return _Sizes(least.delay_ms * factor, relative=DELAY_SHARE * factor, prompt=2 * least.delay_ms * factor)
    if metric == "packet_loss":
        return _Sizes(least.packet_loss * factor, relative=LOSS_SHARE, prompt=HEAVY * factor)
    return _Sizes(0.0, relative=1 - (1 - least.throughput_share) ** factor, prompt=0.0)


def _rule(sign: float, sizes: _Sizes, proof: Proof, shortest: int, tick: int, settings: Settings) -> Rule:
    """Make a rule for the hour before the tick. The proof that it asks shrinks with the root of the sensitivity."""
    factor = settings.sensitivity**-0.5
    return Rule(
        sign=sign,
        absolute=sizes.absolute,
        relative=sizes.relative,
        persistence=settings.verdict.persistence,
        prompt=sizes.prompt,
        shortest=shortest,
        samples=max(proof.samples * factor, float(MIN_SAMPLES)),
        surprise=proof.surprise * factor,
        restless=proof.restless * factor,
        fresh_from=tick - settings.windows.subject,
        referent=settings.windows.referent,
        referent_samples=settings.windows.referent_samples,
    )


def shift_rule(metric: Metric, direction: Direction, tick: int, settings: Settings) -> Rule:
    """Return the rule for a change in a metric's level."""
    shortest = settings.verdict.persistence // 2
    return _rule(sign_of(metric, direction), _sizes(metric, settings), PROOF[metric], shortest, tick, settings)


def spread_rule(tick: int, settings: Settings) -> Rule:
    """Return the rule for more jitter, or spikes. It asks for the size of a shift in delay, for longer."""
    shortest = SPREAD_PATIENCE * settings.verdict.persistence
    sign = sign_of("delay", Direction.WORSE)
    return _rule(sign, _sizes("delay", settings), PROOF["spread"], shortest, tick, settings)
