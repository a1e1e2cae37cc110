"""Zhang et al.'s feedforward network: two ReLU layers and a sigmoid output, one network per window."""

import ctypes
import logging
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from ..compiled import Array, over_items
from . import network_kernels as kernels
from .split_sample import Classifier, Fit
from .splitting import Sample

_WIDEST_COMPILED = 20  # at this many features, torch's matrix products draw level with the compiled loops
_FEWEST_HIDDEN_UNITS = 4  # two units too often die together
_LANE_MULTIPLE = 16  # a batch is padded to a multiple of this many rows, which fills the SIMD registers
_LONGEST_ERROR = 200  # characters


@cache
def has_torch() -> bool:
    """Return whether torch is installed, without importing it."""
    return find_spec("torch") is not None


@cache
def cuda_available() -> bool:
    """Return whether torch can compute on a GPU here."""
    if not has_torch():
        return False
    try:
        ctypes.CDLL("libcuda.so.1")  # asking torch costs seconds, so first look for a driver
    except OSError:
        return False
    import torch

    try:
        if not torch.cuda.is_available():
            return False
        # A GPU that is too old for this build of torch counts as available, and fails at its first kernel.
        ones = torch.ones(2, device="cuda")
        return bool((ones @ ones).item())
    except RuntimeError as error:
        reason = str(error)[:_LONGEST_ERROR]
        logging.getLogger(__name__).warning("training on the CPU, since the GPU failed: %s", reason)
        return False


def _divide_rounding_up(counts: Array, divisor: Array | int) -> Array:
    return np.asarray(-(-counts // divisor))


@dataclass(frozen=True)
class Engine:
    """What trains a network, and where."""

    name: Literal["torch", "compiled"]
    device: Literal["cpu", "cuda"] = "cpu"


class Network(Classifier):
    """A small network for each window, trained by Adam. Its training curve is each epoch's cross-entropy."""

    auc = "rank_auc"

    threshold: float = Field(0.9, ge=0, le=1)
    """The AUC that flags a window. Accuracy is compared with the chance threshold instead."""

    epochs: int = Field(60, ge=1, le=10_000)
    """The most passes over the training rows."""

    batch_size: int = Field(256, ge=1, le=1_000_000)
    """The most rows in one batch."""

    learning_rate: float = Field(0.02, gt=0, le=1)
    """Adam's step size."""

    patience: int = Field(8, ge=0, le=10_000)
    """Training stops after this many epochs without progress. With 0, it never stops early."""

    engine: Literal["auto", "torch", "compiled"] = "auto"
    """What trains it. If torch is installed, `auto` takes it on CUDA or for over 20 features."""

    most_units: int | None = Field(None, ge=_FEWEST_HIDDEN_UNITS)
    """The most units in each hidden layer."""

    importances: bool = True
    """Measure importances. They cost a pass over the tested rows for each feature."""

    @field_validator("engine")
    @classmethod
    def _require_installed_engine(cls, engine: str) -> str:
        if engine == "torch" and not has_torch():
            raise ValueError(
                "torch is not installed; run `pip install torch` (in a clone, `make install`), or use auto"
            )
        return engine

    def hidden_units(self, width: int) -> int:
        """Return the size of each hidden layer for `width` features."""
        units = max(2 * width, _FEWEST_HIDDEN_UNITS)
        return min(units, self.most_units) if self.most_units else units

    def engine_for(self, width: int) -> Engine:
        """Return what trains the windows that have `width` features."""
        if self.engine == "auto":
            uses_torch = has_torch() and (width > _WIDEST_COMPILED or cuda_available())
        else:
            uses_torch = self.engine == "torch"
        if not uses_torch:
            return Engine("compiled")
        return Engine("torch", "cuda" if cuda_available() else "cpu")

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        count = len(seeds)
        width = train.values.shape[1]
        hidden = self.hidden_units(width)
        weights = np.zeros((count, kernels.parameter_count(width, hidden)), np.float32)
        fit = Fit(
            margins=np.zeros(len(test.labels), np.float32),
            importances=np.zeros((count, width)),
            training_curves=np.full((count, self.epochs), np.nan),
            weights=weights,
        )

        # `prepare` standardises these copies in place.
        train_inputs = train.values.copy()
        test_inputs = test.values.copy()
        samples = (train.offsets, train_inputs, train.labels, test.offsets, test_inputs)
        over_items(kernels.prepare, count, train_inputs.size // 4, *samples, seeds, hidden, weights)

        self._train(Sample(train.offsets, train_inputs, train.labels), weights, fit.training_curves)

        inputs = (test.offsets, test_inputs, test.labels, seeds, hidden, weights, self.importances)
        over_items(kernels.predict, count, test_inputs.size * width, *inputs, fit.margins, fit.importances)
        return fit

    def _train(self, train: Sample, weights: Array, losses: Array) -> None:
        """Train each window's `weights` in place, and note its `losses` per epoch.

        A window's rows are padded to a number of batches of equally many *lanes*. That shape depends on the window
        alone, so that its result does not depend on the others. Windows of one shape are trained together.
        """
        sizes = np.diff(train.offsets)
        batches = np.maximum(_divide_rounding_up(sizes, self.batch_size), 1)
        lanes = _divide_rounding_up(sizes, _LANE_MULTIPLE * batches) * _LANE_MULTIPLE
        shapes = set(zip(batches.tolist(), lanes.tolist(), strict=True))
        for batch_count, lane_count in sorted(shapes):
            if lane_count == 0:  # these windows have no rows
                continue
            group = np.flatnonzero((batches == batch_count) & (lanes == lane_count))
            shuffles = kernels.shuffles(self.epochs, batch_count, lane_count)
            self._train_group(group, train, shuffles, weights, losses)

    def _train_group(self, group: Array, train: Sample, shuffles: Array, weights: Array, losses: Array) -> None:
        """Train the windows numbered in `group`, which have one shape, with the engine that suits them."""
        width = train.values.shape[1]
        hidden = self.hidden_units(width)
        job = (group, train.offsets, train.values, train.labels, shuffles, hidden, self.learning_rate, self.patience)
        engine = self.engine_for(width)
        if engine.name == "torch":
            from .network_torch import train_batch

            train_batch(*job, weights, losses, device=engine.device)
        else:
            over_items(kernels.train, len(group), len(group) * shuffles.size, *job, weights, losses)
