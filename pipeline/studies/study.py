"""Runs a study. It keeps no state, and a window depends only on the measurements before its end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ...models.classifiers.network import Engine
from ..records.study import StudyWindow
from .cuts import CutCount, count_cuts
from .question import Question
from .series import Series

Progress = Callable[[int, int], None]  # It is told how many windows are done, and how many there are.


@dataclass(frozen=True)
class Study:
    """A study that has been run."""

    question: Question
    series: Sequence[Series]
    windows: list[StudyWindow]  # one for each end, flagged as the question asks
    engine: Engine | None  # what trained the network; None if none was trained
    notes: list[str]  # whole sentences on what was lengthened or left out

    @property
    def flagged(self) -> list[StudyWindow]:
        return [window for window in self.windows if window.flagged]

    @property
    def cuts(self) -> list[CutCount]:
        return count_cuts(self.windows, self.question.cut)


def run_study(
    question: Question,
    series: Sequence[Series],
    ends: Sequence[int],
    settings: Settings,
    progress: Progress | None = None,
) -> Study:
    """Score the window that ends at each of these times, which are in rising order."""
    raise NotImplementedError
