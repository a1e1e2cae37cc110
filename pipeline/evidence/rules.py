"""The settings as rules for each search for a change."""

from ...conf import Settings
from ...models.changes.loss import HEAVY
from ...models.changes.runs import MIN_SAMPLES, Rule
from ..tuning import DELAY_SHARE, LOSS_SHARE, PROOF, SPREAD_PATIENCE
from .intervals import sign_of


def _rule(
    kind: str, sign: float, absolute: float, relative: float, prompt: float, tick: int, settings: Settings
) -> Rule:
    proof, scale, windows = PROOF[kind], settings.sensitivity**-0.5, settings.windows
    persistence = settings.verdict.persistence
    return Rule(
        sign=sign,
        absolute=absolute,
        relative=relative,
        persistence=persistence,
        prompt=prompt,
        shortest=SPREAD_PATIENCE * persistence if kind == "spread" else persistence // 2,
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
        "packet_loss": (least.packet_loss * scale, LOSS_SHARE, HEAVY * scale),
        "throughput": (0.0, 1 - (1 - least.throughput_share) ** scale, 0.0),
    }[metric]
    return _rule(metric, sign_of(metric, direction), *sizes, tick, settings)


def spread_rule(tick: int, settings: Settings) -> Rule:
    delay = shift_rule("delay", "worse", tick, settings)
    return _rule("spread", delay.sign, delay.absolute, delay.relative, delay.prompt, tick, settings)
