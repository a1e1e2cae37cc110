"""An incident at a glance."""

from dataclasses import dataclass

from ....pipeline.facts.paths import Paths
from .heat_strip import HeatStrip


@dataclass(frozen=True)
class Case:
    """An incident's two pictures. Either is None if nothing was measured for it."""

    strip: HeatStrip | None
    paths: Paths | None
