"""The settings as rules for each search for a change. Each number stands here with its reason."""

from typing import NamedTuple

from ...conf import Settings
from ...models.loss import HEAVY
from ...models.runs import MIN_SAMPLES, Rule
from .intervals import sign_of

DELAY_SHARE = 0.02  # on a long path the smallest change is this share of the delay
_LOSS_SHARE = 0.5  # on a lossy link it is this share of the usual loss
_SPREAD_PATIENCE = 5  # times the persistence: jitter and spikes come and go by themselves


class _Proof(NamedTuple):
    samples: int
    surprise: float
    restless: float = 0.0


_PROOF = {
    "delay": _Proof(5, 8.0, 10.0),  # four high samples in a row are common on quiet real links
    "packet_loss": _Proof(4, 25.0),  # far more edges and runs are tried, and real loss comes in spells
    "throughput": _Proof(5, 4.0),  # tests are hours apart and swing widely, so more would take days
    "spread": _Proof(6, 35.0),  # the tails of real delays are heavy, and change from hour to hour
}


def _rule(
    kind: str, sign: float, absolute: float, relative: float, prompt: float, tick: int, settings: Settings
) -> Rule:
    proof, scale, windows = _PROOF[kind], settings.sensitivity**-0.5, settings.windows
    persistence = settings.verdict.persistence
    return Rule(
        sign=sign,
        absolute=absolute,
        relative=relative,
        persistence=persistence,
        prompt=prompt,
        shortest=_SPREAD_PATIENCE * persistence if kind == "spread" else persistence // 2,
        samples=max(proof.samples * scale, float(MIN_SAMPLES)),
        surprise=proof.surprise * scale,
        restless=proof.restless * scale,
        fresh_from=tick - windows.subject,
        referent=windows.referent,
        referent_samples=windows.referent_samples,
    )


def shift_rule(metric: str, direction: str, tick: int, settings: Settings) -> Rule:
    least, scale = settings.verdict.min_change, 1 / settings.sensitivity
    sizes = {
        "delay": (least.delay_ms * scale, DELAY_SHARE * scale, 2 * least.delay_ms * scale),
        "packet_loss": (least.packet_loss * scale, _LOSS_SHARE, HEAVY * scale),
        "throughput": (0.0, 1 - (1 - least.throughput_share) ** scale, 0.0),
    }[metric]
    return _rule(metric, sign_of(metric, direction), *sizes, tick, settings)


def spread_rule(tick: int, settings: Settings) -> Rule:
    delay = shift_rule("delay", "worse", tick, settings)
    return _rule("spread", delay.sign, delay.absolute, delay.relative, delay.prompt, tick, settings)
