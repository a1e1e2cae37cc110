"""Zhang et al.'s feedforward network: two ReLU layers and a sigmoid output, one network per window."""

import ctypes
import logging
from functools import cache
from importlib.util import find_spec
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from ..compiled import Array, over_items
from . import network_kernels as kernels
from .split_sample import Classifier, Fit, Sample

_WIDEST_COMPILED = 20  # here torch's matrix products draw level with the compiled loops


@cache
def has_torch() -> bool:
    return find_spec("torch") is not None


@cache
def cuda_available() -> bool:
    if not has_torch():
        return False
    try:
        ctypes.CDLL("libcuda.so.1")  # asking torch costs seconds, so first look for a driver
    except OSError:
        return False
    import torch

    try:  # a GPU that is too old for this build of torch counts as available, and fails at its first kernel
        return torch.cuda.is_available() and bool((torch.ones(2, device="cuda") @ torch.ones(2, device="cuda")).item())
    except RuntimeError as error:
        logging.getLogger(__name__).warning("training on the CPU, since the GPU failed: %s", str(error)[:200])
        return False


def hidden_units(width: int) -> int:
    return max(2 * width, 4)  # two units too often die together


class Network(Classifier):
    auc = "rank_auc"

    threshold: float = Field(0.9, ge=0, le=1)
    epochs: int = Field(60, ge=1, le=10_000)
    batch_size: int = Field(256, ge=1, le=1_000_000)
    learning_rate: float = Field(0.02, gt=0, le=1)
    patience: int = Field(8, ge=0, le=10_000)  # stop after this many epochs without progress; 0 never stops early
    engine: Literal["auto", "torch", "compiled"] = "auto"

    @field_validator("engine")
    @classmethod
    def _is_installed(cls, engine: str) -> str:
        if engine == "torch" and not has_torch():
            raise ValueError(
                "torch is not installed; run `pip install torch` (in a clone, `make install`), or use auto"
            )
        return engine

    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        count, width = len(seeds), train.values.shape[1]
        hidden = hidden_units(width)
        weights = np.zeros((count, kernels.parameter_count(width, hidden)), np.float32)
        losses = np.full((count, self.epochs), np.nan)
        inputs, test_inputs = train.values.copy(), test.values.copy()
        over_items(
            kernels.prepare,
            count,
            inputs.size // 4,
            train.offsets,
            inputs,
            train.labels,
            test.offsets,
            test_inputs,
            seeds,
            hidden,
            weights,
        )

        # Windows are padded to one of a few shapes, which depend on the window alone, never on its batch.
        sizes = np.diff(train.offsets)
        batches = np.maximum(-(-sizes // self.batch_size), 1)
        lanes = -(-sizes // (16 * batches)) * 16
        for batch_count, lane_count in sorted(set(zip(batches.tolist(), lanes.tolist(), strict=True))):
            if lane_count:
                group = np.flatnonzero((batches == batch_count) & (lanes == lane_count))
                shuffles = kernels.shuffles(self.epochs, batch_count, lane_count)
                self._train(group, Sample(train.offsets, inputs, train.labels), shuffles, hidden, weights, losses)

        fit = Fit(np.zeros(len(test.labels), np.float32), np.zeros((count, width)), losses, weights)
        over_items(
            kernels.predict,
            count,
            test_inputs.size * width,
            test.offsets,
            test_inputs,
            test.labels,
            seeds,
            hidden,
            weights,
            fit.margins,
            fit.importances,
        )
        return fit

    def _train(self, group: Array, train: Sample, shuffles: Array, hidden: int, weights: Array, losses: Array) -> None:
        width = train.values.shape[1]
        job = (group, train.offsets, train.values, train.labels, shuffles, hidden, self.learning_rate, self.patience)
        torch_is_faster = has_torch() and (width > _WIDEST_COMPILED or cuda_available())
        if self.engine == "compiled" or (self.engine == "auto" and not torch_is_faster):
            over_items(kernels.train, len(group), len(group) * shuffles.size, *job, weights, losses)
        else:
            from .network_torch import train_batch

            train_batch(*job, weights, losses, "cuda" if cuda_available() else "cpu")
