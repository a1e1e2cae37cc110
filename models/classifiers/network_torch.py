"""Many windows' networks trained as one batch in torch, from the same weights and shuffles as the CPU kernels.

Each network has two ReLU layers of `hidden` units and one output. A layer is a matrix of units x (sources + 1), whose
last column holds the biases. A *lane* holds one row of a batch, or padding.

Gradients are written out by hand: autograd's bookkeeping would cost more than these small products.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import Tensor

from ..compiled import Array, thread_count
from .network_kernels import BETA1, BETA2, EPSILON, PROGRESS

_CPU_ACTIVATIONS = 200_000  # values per layer and step that still fit the cache of one core
_CUDA_ACTIVATIONS = 20_000_000
_LEAST_LIKELIHOOD = 1e-7  # so that a sure and wrong answer has a finite loss
_LEAST_SQUARE = 1e-30  # of a gradient, before its root is taken

# In a padded table, a row's features are followed by these two columns.
_LABEL = -2
_IS_REAL = -1  # 1 for a row, and 0 for padding
_EXTRA_COLUMNS = 2


class _Networks:
    """The networks of many windows, with their gradients and the state of Adam.

    All weights lie in one flat tensor: every window's first layer, then every second, then every third. So one
    operation of Adam covers them all, and each layer is a view of windows x units x (sources + 1).
    """

    def __init__(self, initial: Tensor, width: int, hidden: int, lanes: int) -> None:
        """Start from the weights `initial`, windows x parameters."""
        self._count = len(initial)
        self._width = width
        self._hidden = hidden
        self._layer_sizes = [hidden * (width + 1), hidden * (hidden + 1), hidden + 1]
        self._weights = torch.cat([layer.flatten() for layer in torch.split(initial, self._layer_sizes, dim=1)])
        self._gradient = torch.zeros_like(self._weights)
        self._layers = self._layers_of(self._weights)
        self._layer_gradients = self._layers_of(self._gradient)

        # Activations are windows x (units + 1) x lanes. Their last row stays 1, for the biases.
        self._inputs = initial.new_ones(self._count, width + 1, lanes)
        self._outputs1 = initial.new_ones(self._count, hidden + 1, lanes)
        self._outputs2 = initial.new_ones(self._count, hidden + 1, lanes)

        self._mean_gradient = torch.zeros_like(self._weights)
        self._mean_square = torch.zeros_like(self._weights)
        self._steps = 0

    def _layers_of(self, flat: Tensor) -> list[Tensor]:
        """Return the three layers of a flat tensor, as views."""
        layers = torch.split(flat, [self._count * size for size in self._layer_sizes])
        unit_counts = (self._hidden, self._hidden, 1)
        return [layer.view(self._count, units, -1) for layer, units in zip(layers, unit_counts, strict=True)]

    def weights_by_window(self) -> Tensor:
        """Return a copy of the weights, windows x parameters."""
        return torch.cat([layer.flatten(1) for layer in self._layers], dim=1)

    def compute_gradient(self, batch: Tensor) -> Tensor:
        """Work out the gradient of each window's mean loss on a batch, and return its summed log-likelihood.

        `batch` is windows x (features + 2) x lanes.
        """
        hidden = self._hidden
        layer1, layer2, layer3 = self._layers
        labels = batch[:, _LABEL, None]
        is_real = batch[:, _IS_REAL, None]
        hidden1 = self._outputs1[:, :hidden]
        hidden2 = self._outputs2[:, :hidden]

        self._inputs[:, : self._width] = batch[:, : self._width]
        torch.clamp_min(torch.bmm(layer1, self._inputs), 0, out=hidden1)
        torch.clamp_min(torch.bmm(layer2, self._outputs1), 0, out=hidden2)
        probabilities = torch.bmm(layer3, self._outputs2).sigmoid_()

        # An error is the loss's derivative by a unit's weighted sum.
        errors3 = probabilities.sub_(labels).mul_(is_real)
        log_likelihood = (1 - errors3.abs()).clamp_min_(_LEAST_LIKELIHOOD).log_().sum((1, 2))
        errors3 /= is_real.sum(2, keepdim=True).clamp_min_(1)
        relu_backward = torch.ops.aten.threshold_backward
        errors2 = relu_backward(layer3[:, 0, :hidden, None] * errors3, hidden2, 0)
        errors1 = relu_backward(torch.bmm(layer2[:, :, :hidden].mT.contiguous(), errors2), hidden1, 0)

        gradient1, gradient2, gradient3 = self._layer_gradients
        torch.bmm(errors3, self._outputs2.mT, out=gradient3)
        torch.bmm(errors2, self._outputs1.mT, out=gradient2)
        torch.bmm(errors1, self._inputs.mT, out=gradient1)
        return log_likelihood

    def take_step(self, rate: float) -> None:
        """Take one step of Adam. That uses up the gradient, which is squared in place."""
        self._steps += 1
        self._mean_gradient.lerp_(self._gradient, 1 - BETA1)
        self._mean_square.lerp_(self._gradient.square_(), 1 - BETA2)
        correction = (1 - BETA2**self._steps) ** -0.5
        spread = self._mean_square.clamp_min(_LEAST_SQUARE).sqrt_().mul_(correction).add_(EPSILON)
        self._weights.addcdiv_(self._mean_gradient, spread, value=-rate / (1 - BETA1**self._steps))


def _train(
    padded: Tensor, initial: Tensor, shuffles: Tensor, hidden: int, rate: float, patience: int
) -> tuple[Tensor, Tensor]:
    """Return the trained weights, windows x parameters, and the losses, windows x epochs.

    `padded` is rows x windows x (features + 2), and `shuffles` is epochs x batches x lanes. A window stops after
    `patience` epochs without progress, unless that is 0. It keeps its weights of that epoch, whatever the others do.
    """
    epochs, _, lanes = shuffles.shape
    _, count, columns = padded.shape
    networks = _Networks(initial, width=columns - _EXTRA_COLUMNS, hidden=hidden, lanes=lanes)
    real_rows = padded[:, :, _IS_REAL].sum(0)
    losses = padded.new_full((count, epochs), torch.nan)
    best_loss = padded.new_full((count,), torch.inf)
    stalled_epochs = padded.new_zeros(count)
    is_running = torch.ones_like(best_loss, dtype=torch.bool)
    kept_weights = initial

    for epoch in range(epochs):
        loss = torch.zeros_like(best_loss)
        for rows in shuffles[epoch]:
            by_lane = padded.index_select(0, rows).view(lanes, -1)
            loss -= networks.compute_gradient(by_lane.t().contiguous().view(count, columns, lanes))
            networks.take_step(rate)
        loss /= real_rows
        losses[:, epoch] = torch.where(is_running, loss, torch.nan)
        if not patience:
            continue

        kept_weights = torch.where(is_running[:, None], networks.weights_by_window(), kept_weights)
        has_improved = loss < best_loss - PROGRESS
        best_loss = torch.where(has_improved, loss, best_loss)
        stalled_epochs = torch.where(has_improved, 0, stalled_epochs + 1)
        is_running &= stalled_epochs < patience
        if not is_running.any():
            break
    trained = kept_weights if patience else networks.weights_by_window()
    return trained, losses


def _padded_table(windows: Array, offsets: Array, values: Array, labels: Array, rows: int) -> Array:
    """Return the numbered windows as rows x windows x (features + 2), so that a batch is gathered as whole rows."""
    width = values.shape[1]
    padded = np.zeros((rows, len(windows), width + _EXTRA_COLUMNS), np.float32)
    for slot, window in enumerate(windows):
        low = offsets[window]
        high = offsets[window + 1]
        real_rows = padded[: high - low, slot]
        real_rows[:, :width] = values[low:high]
        real_rows[:, _LABEL] = labels[low:high]
        real_rows[:, _IS_REAL] = 1
    return padded


def train_batch(
    group: Array,
    offsets: Array,
    values: Array,
    labels: Array,
    order: Array,
    hidden: int,
    rate: float,
    patience: int,
    weights: Array,
    losses: Array,
    device: str,
) -> None:
    """Train `weights[window]` in place for each window of `group`, and note its `losses[window, epoch]`.

    `values` is rows x features, with the windows end to end. `order`, epochs x batches x lanes, says which row fills
    each lane. As many windows are trained at once as suit the device's memory.
    """
    _, batches, lanes = order.shape
    most_activations = _CUDA_ACTIVATIONS if device == "cuda" else _CPU_ACTIVATIONS
    part_count = min(len(group), math.ceil(len(group) * hidden * lanes / most_activations))
    shuffles = torch.from_numpy(order.astype(np.int64)).to(device)

    def train_part(windows: Array) -> None:
        table = _padded_table(windows, offsets, values, labels, rows=batches * lanes)
        with torch.inference_mode():
            padded = torch.from_numpy(table).to(device)
            initial = torch.from_numpy(weights[windows]).to(device)
            trained, curves = _train(padded, initial, shuffles, hidden, rate, patience)
        weights[windows] = trained.cpu().numpy()
        losses[windows] = curves.cpu().numpy()

    # Each part has a thread to itself. torch's own threads wait for each other by spinning after every operation,
    # which makes them ten times as slow while another process wants the same cores.
    torch.set_num_threads(1)
    with ThreadPoolExecutor(1 if device == "cuda" else thread_count()) as pool:
        list(pool.map(train_part, np.array_split(group, part_count)))  # Reading the results raises any error.
