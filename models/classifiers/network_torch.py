"""Many windows' networks trained as one batch in torch, from the same weights and shuffles as the CPU kernels.

Gradients are written out by hand: autograd's bookkeeping would cost more than these small products.
"""

import numpy as np
import torch
from torch import Tensor

from ..compiled import Array, thread_count
from .network_kernels import BETA1, BETA2, EPSILON, PROGRESS

_CPU_ACTIVATIONS = 200_000  # values per layer and step that still fit the CPU's cache
_CUDA_ACTIVATIONS = 20_000_000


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
    _, batches, lanes = order.shape
    width = values.shape[1]
    torch.set_num_threads(thread_count())
    budget = _CUDA_ACTIVATIONS if device == "cuda" else _CPU_ACTIVATIONS * thread_count()
    parts = min(len(group), -(-len(group) * hidden * lanes // budget))
    shuffles = torch.from_numpy(order.astype(np.int64)).to(device)
    for part in np.array_split(group, parts):
        # Row-major across windows, so that a batch is gathered as whole rows.
        padded = np.zeros((batches * lanes, len(part), width + 2), np.float32)
        for slot, window in enumerate(part):
            rows = slice(offsets[window], offsets[window + 1])
            used = padded[: rows.stop - rows.start, slot]
            used[:, :width], used[:, width], used[:, width + 1] = values[rows], labels[rows], 1
        with torch.inference_mode():
            trained, curves = _train(
                torch.from_numpy(padded).to(device),
                torch.from_numpy(weights[part]).to(device),
                shuffles,
                hidden,
                rate,
                patience,
            )
        weights[part], losses[part] = trained.cpu().numpy(), curves.cpu().numpy()


def _train(
    padded: Tensor, initial: Tensor, shuffles: Tensor, hidden: int, rate: float, patience: int
) -> tuple[Tensor, Tensor]:
    (epochs, _, lanes), count, width = shuffles.shape, padded.shape[1], padded.shape[2] - 2
    sizes = [hidden * (width + 1), hidden * (hidden + 1), hidden + 1]

    def layers_of(flat: Tensor) -> list[Tensor]:
        parts = torch.split(flat, [count * size for size in sizes])
        return [part.view(count, units, -1) for part, units in zip(parts, (hidden, hidden, 1), strict=True)]

    def per_window(flat: Tensor) -> Tensor:
        return torch.cat([layer.flatten(1) for layer in layers_of(flat)], dim=1)

    weights = torch.cat([part.flatten() for part in torch.split(initial, sizes, dim=1)])
    gradient, mean, square = (torch.zeros_like(weights) for _ in range(3))
    layer1, layer2, layer3 = layers_of(weights)
    gradient1, gradient2, gradient3 = layers_of(gradient)
    inputs, out1, out2 = (padded.new_ones(count, units + 1, lanes) for units in (width, hidden, hidden))
    rows = padded[:, :, -1].sum(0)
    curves = padded.new_full((count, epochs), torch.nan)
    best, stalled = padded.new_full((count,), torch.inf), padded.new_zeros(count)
    running, result, step = torch.ones_like(best, dtype=torch.bool), initial, 0
    relu_backward = torch.ops.aten.threshold_backward

    for epoch in range(epochs):
        loss = torch.zeros_like(best)
        for batch in shuffles[epoch]:
            table = padded.index_select(0, batch).view(lanes, -1).t().contiguous().view(count, width + 2, lanes)
            inputs[:, :width] = table[:, :width]
            label, real = table[:, width : width + 1], table[:, width + 1 :]
            torch.clamp_min(torch.bmm(layer1, inputs), 0, out=out1[:, :hidden])
            torch.clamp_min(torch.bmm(layer2, out1), 0, out=out2[:, :hidden])
            error3 = torch.bmm(layer3, out2).sigmoid_().sub_(label).mul_(real)
            loss -= (1 - error3.abs()).clamp_min_(1e-7).log_().sum((1, 2))
            error3 /= real.sum(2, keepdim=True).clamp_min_(1)
            error2 = relu_backward(layer3[:, 0, :hidden, None] * error3, out2[:, :hidden], 0)
            error1 = relu_backward(torch.bmm(layer2[:, :, :hidden].mT.contiguous(), error2), out1[:, :hidden], 0)
            torch.bmm(error3, out2.mT, out=gradient3)
            torch.bmm(error2, out1.mT, out=gradient2)
            torch.bmm(error1, inputs.mT, out=gradient1)
            step += 1
            mean.lerp_(gradient, 1 - BETA1)
            square.lerp_(gradient.square_(), 1 - BETA2)
            spread = square.clamp_min(1e-30).sqrt_().mul_((1 - BETA2**step) ** -0.5).add_(EPSILON)
            weights.addcdiv_(mean, spread, value=-rate / (1 - BETA1**step))

        loss /= rows
        curves[:, epoch] = torch.where(running, loss, torch.nan)
        if patience:
            # A window that stops keeps its weights of that epoch, whatever the rest of the batch does.
            result = torch.where(running[:, None], per_window(weights), result)
            better = loss < best - PROGRESS
            best, stalled = torch.where(better, loss, best), torch.where(better, 0, stalled + 1)
            running &= stalled < patience
            if not running.any():
                break
    return (result if patience else per_window(weights)), curves
