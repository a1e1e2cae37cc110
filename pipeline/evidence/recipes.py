"""Noting what a window was made of, as it is scored. `scoring/again.py` makes the window again from that."""

from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import ValidationError

from ...conf import InputError, Settings
from ...models.registry import is_plugin
from ..measurements.mesh import METRICS
from ..records.encoding import Json
from ..records.recipes import LinkRecipe
from ..records.vocabulary import ScoredOn
from .opinions import Opinion
from .scorecard import Scorecard, scorecard_of
from .windows import TimeRange

# These settings decide which samples a window has, or what the detectors make of them.
_SHAPING_SETTINGS: dict[str, Any] = {
    "sensitivity": True,
    "detectors": True,
    "windows": True,
    "verdict": {"require_change", "min_change", "persistence", "new_normal"},
    "host_view": {"detectors"},
}


def shaping_settings(settings: Settings) -> Json:
    """Return the settings that shape scores, where they are not the defaults.

    A plug-in's parameters are left out, since they may hold a secret and records are widely read.
    """
    changed = settings.model_dump(mode="json", include=_SHAPING_SETTINGS, exclude_defaults=True)
    parameters = {}
    for name, given in settings.parameters.items():
        is_in_use = name in settings.detectors or name in settings.host_view.detectors
        if is_in_use and not is_plugin(settings.detector(name)):
            parameters[name] = given
    changed["parameters"] = parameters
    return {name: value for name, value in changed.items() if value != {}}


def settings_of_then(shaping: Json, present: Settings) -> Settings:
    """Return settings that score as those did which `shaping` was taken from. Plug-ins keep the present parameters."""
    of_plugins = {name: given for name, given in present.parameters.items() if is_plugin(present.detector(name))}
    try:
        return Settings.model_validate(shaping | {"parameters": of_plugins | shaping.get("parameters", {})})
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise InputError(f"the settings that it was scored with cannot be used here: {reason}") from None


def overlapping(ranges: Iterable[TimeRange], first: int, last: int) -> list[list[int]]:
    """Return the parts of the ranges that lie between two times, as a recipe lists them."""
    return sorted([max(start, first), min(end, last)] for start, end in ranges if start <= last and end >= first)


def link_scorecard(opinions: Sequence[Opinion], tick: int, shaping: Json) -> Scorecard:
    """Sum up the opinions of a link's window as of a tick. If a classifier has scored it, add its recipe."""
    scores = scorecard_of(opinions, ScoredOn.LINK)
    if not scores.headline:
        return scores
    opinion = next(opinion for opinion in opinions if opinion.scores.classification)
    assert opinion.request is not None
    times = opinion.windows.times[opinion.windows.rows(opinion.row)]
    referent_end = int(times[opinion.referent_rows - 1])
    recipe = LinkRecipe(
        tick=tick,
        seed=f"{opinion.request.seed:x}",
        referent_rows=opinion.referent_rows,
        subject_rows=opinion.subject_rows,
        tries=opinion.tries,
        settings=shaping,
        metric=METRICS[opinion.request.channel],
        referent_end=referent_end,
        excluded=overlapping(opinion.request.excluded, int(times[0]), referent_end),
    )
    return scores.made_by(recipe)
