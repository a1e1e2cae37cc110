"""The network on a CPU, without torch's cost per operation.

Activations are units x rows with a last row of ones, so that a bias is one more weight and every inner loop
runs along the rows in SIMD. A network's weights are its three layers, flattened one after the other.
"""

import numpy as np

from ..compiled import Array, kernel, vector_kernel
from ..numeric import permutation, random_unit

F = np.float32
BETA1, BETA2, EPSILON = 0.9, 0.999, 1e-8
PROGRESS = 1e-4  # an epoch must lower the best loss by this much


@kernel
def parameter_count(width: int, hidden: int) -> int:
    return hidden * (width + 1) + (hidden + 1) * (hidden + 1)


@kernel
def layers_of(weights: Array, width: int, hidden: int) -> tuple[Array, Array, Array]:
    second, third = hidden * (width + 1), hidden * (width + hidden + 2)
    return (
        weights[:second].reshape(hidden, width + 1),
        weights[second:third].reshape(hidden, hidden + 1),
        weights[third:].reshape(1, hidden + 1),
    )


@kernel
def shuffles(epochs: int, batches: int, lanes: int) -> Array:
    """Which row fills each lane of each batch of each epoch. Rows past a window's end are padding."""
    table = np.empty((epochs, batches, lanes), np.uint32)
    for epoch in range(epochs):
        order = permutation(batches * lanes, np.uint64(epoch))
        for slot in range(batches * lanes):
            table[epoch, slot // lanes, slot % lanes] = order[slot]
    return table


@kernel
def prepare(
    first: int,
    stop: int,
    train_at: Array,
    train: Array,
    labels: Array,
    test_at: Array,
    test: Array,
    seeds: Array,
    hidden: int,
    weights: Array,
) -> None:
    """Standardise both samples on the training rows, and draw the first weights."""
    width = train.shape[1]
    for window in range(first, stop):
        low, high = train_at[window], train_at[window + 1]
        if low == high:
            continue
        for feature in range(width):
            mean = squares = 0.0
            for row in range(low, high):
                mean += train[row, feature]
            mean /= high - low
            for row in range(low, high):
                squares += (train[row, feature] - mean) ** 2
            scale = 1 / np.sqrt(squares / (high - low)) if squares > 0 else 0.0
            for table, at in ((train, train_at), (test, test_at)):
                for row in range(at[window], at[window + 1]):
                    table[row, feature] = min(max((table[row, feature] - mean) * scale, -1e3), 1e3)
        draw, layers = 0, layers_of(weights[window], width, hidden)
        for layer in layers:
            units, inputs = layer.shape[0], layer.shape[1] - 1
            for unit in range(units):
                for source in range(inputs):
                    draw += 1
                    fresh = (2 * random_unit(~seeds[window], draw) - 1) * np.sqrt(6 / (inputs + units))
                    # Units come in opposite pairs, so that one of each pair is alive on any row.
                    layer[unit, source] = -layer[unit - 1, source] if unit % 2 else fresh
                layer[unit, inputs] = 0.1
        subjects = 0
        for row in range(low, high):
            subjects += labels[row]
        layers[2][0, hidden] = np.log(subjects / (high - low - subjects))  # start from the prior odds


@vector_kernel
def _forward(layer: Array, source: Array, target: Array, floor: np.float32) -> None:
    inputs, lanes = layer.shape[1] - 1, source.shape[1]
    for unit in range(layer.shape[0]):
        bias = layer[unit, inputs]
        for lane in range(lanes):
            target[unit, lane] = bias
        for at in range(0, inputs - 1, 2):
            one, two = layer[unit, at], layer[unit, at + 1]
            for lane in range(lanes):
                target[unit, lane] += one * source[at, lane] + two * source[at + 1, lane]
        odd = layer[unit, inputs - 1] if inputs % 2 else F(0)
        for lane in range(lanes):
            target[unit, lane] = max(target[unit, lane] + odd * source[inputs - 1, lane], floor)


@vector_kernel
def _gradient(error: Array, source: Array, gradient: Array) -> None:
    last = gradient.shape[0] - 1
    for unit in range(0, last + 1, 2):
        other = min(unit + 1, last)
        for at in range(gradient.shape[1]):
            one = two = F(0)
            for lane in range(source.shape[1]):
                one += error[unit, lane] * source[at, lane]
                two += error[other, lane] * source[at, lane]
            gradient[unit, at], gradient[other, at] = one, two


@vector_kernel
def _backward(layer: Array, error: Array, active: Array, passed: Array) -> None:
    units, lanes = layer.shape[0], error.shape[1]
    for at in range(layer.shape[1] - 1):
        odd = layer[units - 1, at] if units % 2 else F(0)
        for lane in range(lanes):
            passed[at, lane] = odd * error[units - 1, lane]
        for unit in range(0, units - 1, 2):
            one, two = layer[unit, at], layer[unit + 1, at]
            for lane in range(lanes):
                passed[at, lane] += one * error[unit, lane] + two * error[unit + 1, lane]
        for lane in range(lanes):
            passed[at, lane] *= F(active[at, lane] > 0)


@vector_kernel
def _cross_entropy(logits: Array, targets: Array, error: Array) -> float:
    """Summed loss, and its gradient per row. `targets` holds the labels, then 1 for real rows and 0 for padding."""
    loss = count = F(0)
    for lane in range(logits.shape[1]):
        count += targets[1, lane]
    scale = F(1) / max(count, F(1))
    for lane in range(logits.shape[1]):
        # exp and log1p as polynomials (error under 1e-5): calls to libm would not vectorise.
        logit = logits[0, lane]
        x = min(abs(logit), F(16)) * F(-1 / 32)
        decay = F(1) + x * (F(1) + x * (F(1 / 2) + x * (F(1 / 6) + x * (F(1 / 24) + x * F(1 / 120)))))
        decay *= decay
        decay *= decay
        decay *= decay
        decay *= decay
        decay *= decay
        u = decay / (F(2) + decay)
        v = u * u
        log1p = F(2) * u * (F(1) + v * (F(1 / 3) + v * (F(1 / 5) + v * (F(1 / 7) + v * F(1 / 9)))))
        probability = (F(1) if logit > 0 else decay) / (F(1) + decay)
        error[0, lane] = (probability - targets[0, lane]) * targets[1, lane] * scale
        loss += (max(logit, F(0)) - logit * targets[0, lane] + log1p) * targets[1, lane]
    return float(loss)


@vector_kernel
def _adam(weights: Array, gradient: Array, moments: Array, step: np.float32, correction: np.float32) -> None:
    for index in range(len(weights)):
        moments[0, index] += F(1 - BETA1) * (gradient[index] - moments[0, index])
        moments[1, index] += F(1 - BETA2) * (gradient[index] * gradient[index] - moments[1, index])
        weights[index] -= step * moments[0, index] / (np.sqrt(moments[1, index]) * correction + F(EPSILON))


@kernel
def train(
    first: int,
    stop: int,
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
) -> None:
    (epochs, batches, lanes), width = order.shape, values.shape[1]
    inputs, targets = np.ones((width + 1, lanes), F), np.empty((2, lanes), F)
    out1, out2, logits = np.ones((hidden + 1, lanes), F), np.ones((hidden + 1, lanes), F), np.empty((1, lanes), F)
    error1, error2, error3 = np.empty((hidden, lanes), F), np.empty((hidden, lanes), F), np.empty((1, lanes), F)
    gradient = np.empty(weights.shape[1], F)
    gradient1, gradient2, gradient3 = layers_of(gradient, width, hidden)
    for window in group[first:stop]:
        start, rows = offsets[window], offsets[window + 1] - offsets[window]
        padded = np.zeros((width + 2, batches * lanes), F)
        for row in range(rows):
            for feature in range(width):
                padded[feature, row] = values[start + row, feature]
            padded[width, row], padded[width + 1, row] = labels[start + row], 1
        layer1, layer2, layer3 = layers_of(weights[window], width, hidden)
        moments, decay1, decay2, best, stalled = np.zeros((2, len(gradient)), F), 1.0, 1.0, np.inf, 0
        for epoch in range(epochs):
            loss = 0.0
            for batch in range(batches):
                if epoch == 0 or batches > 1:  # the order within a single batch changes nothing
                    for feature in range(width):
                        for lane in range(lanes):
                            inputs[feature, lane] = padded[feature, order[epoch, batch, lane]]
                    for lane in range(lanes):
                        targets[0, lane] = padded[width, order[epoch, batch, lane]]
                        targets[1, lane] = order[epoch, batch, lane] < rows
                _forward(layer1, inputs, out1, F(0))
                _forward(layer2, out1, out2, F(0))
                _forward(layer3, out2, logits, F(-1e30))
                loss += _cross_entropy(logits, targets, error3) / rows
                _backward(layer3, error3, out2, error2)
                _backward(layer2, error2, out1, error1)
                _gradient(error3, out2, gradient3)
                _gradient(error2, out1, gradient2)
                _gradient(error1, inputs, gradient1)
                decay1, decay2 = decay1 * BETA1, decay2 * BETA2
                _adam(weights[window], gradient, moments, F(rate / (1 - decay1)), F(1 / np.sqrt(1 - decay2)))
            losses[window, epoch] = loss
            best, stalled = (loss, 0) if loss < best - PROGRESS else (best, stalled + 1)
            if stalled == patience > 0:
                break


@kernel
def predict(
    first: int,
    stop: int,
    offsets: Array,
    values: Array,
    labels: Array,
    seeds: Array,
    hidden: int,
    weights: Array,
    margins: Array,
    importances: Array,
) -> None:
    """Test logits, and each feature's share of the loss that shuffling it adds."""
    width = values.shape[1]
    for window in range(first, stop):
        start, rows = offsets[window], offsets[window + 1] - offsets[window]
        layer1, layer2, layer3 = layers_of(weights[window], width, hidden)
        inputs, targets = np.ones((width + 1, rows), F), np.ones((2, rows), F)
        out1, out2 = np.ones((hidden + 1, rows), F), np.ones((hidden + 1, rows), F)
        logits, error = np.empty((1, rows), F), np.empty((1, rows), F)
        for row in range(rows):
            targets[0, row] = labels[start + row]
            for feature in range(width):
                inputs[feature, row] = values[start + row, feature]
        order, intact, total = permutation(rows, seeds[window] + np.uint64(7)), 0.0, 0.0
        for shuffled in range(-1, width):
            if shuffled >= 0:
                for row in range(rows):
                    inputs[shuffled, row] = values[start + order[row], shuffled]
            _forward(layer1, inputs, out1, F(0))
            _forward(layer2, out1, out2, F(0))
            _forward(layer3, out2, logits, F(-1e30))
            loss = _cross_entropy(logits, targets, error)
            if shuffled < 0:
                intact = loss
                for row in range(rows):
                    margins[start + row] = logits[0, row]
            else:
                importances[window, shuffled] = max(loss - intact, 0.0)
                total += importances[window, shuffled]
                for row in range(rows):
                    inputs[shuffled, row] = values[start + row, shuffled]
        for feature in range(width):
            importances[window, feature] /= max(total, 1e-300)
