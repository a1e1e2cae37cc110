"""The network on a CPU, without torch's cost per operation.

A network has `width` inputs, two ReLU layers of `hidden` units, and one output, the *logit* of being the subject. A
*layer* is a matrix of units x (sources + 1), whose last column holds the biases. A network's weights are its three
layers, flattened one after the other.

A *lane* holds one row of a batch. Activations are (units + 1) x lanes with a last row of ones, so that a bias is one
more weight and every inner loop runs along the lanes in SIMD. Some loops take two units at a time, which halves their
passes over memory.
"""

import numpy as np

from ..compiled import Array, kernel, vector_kernel
from ..numeric import permutation, random_unit

F32 = np.float32  # a bare constant would make a loop run in float64, at half the speed

# Adam's usual parameters.
BETA1 = 0.9
BETA2 = 0.999
EPSILON = 1e-8

PROGRESS = 1e-4  # an epoch must lower the best loss by this much

_FURTHEST_INPUT = 1e3  # in deviations from the training mean
_FIRST_BIAS = 0.1
_RELU = F32(0)  # as the `floor` of `_forward`
_LINEAR = F32(-1e30)  # a floor that no activation reaches
_LARGEST_LOGIT = 16  # beyond this, the sigmoid is 1 in float32
_SHUFFLING_STREAM = 7  # added to a window's seed, for draws that nothing else uses
_TINY = 1e-300  # to divide by in place of 0

# The rows of `targets`.
_LABEL = 0
_IS_REAL = 1  # 1 for a lane that holds a row, and 0 for padding

# The rows of Adam's `moments`, which are running means.
_OF_GRADIENT = 0
_OF_SQUARE = 1


@kernel
def parameter_count(width: int, hidden: int) -> int:
    """Return how many weights and biases a network has."""
    return hidden * (width + 1) + hidden * (hidden + 1) + (hidden + 1)


@kernel
def layers_of(weights: Array, width: int, hidden: int) -> tuple[Array, Array, Array]:
    """Return the three layers of a network's flattened weights, as views."""
    second_from = hidden * (width + 1)
    third_from = second_from + hidden * (hidden + 1)
    return (
        weights[:second_from].reshape(hidden, width + 1),
        weights[second_from:third_from].reshape(hidden, hidden + 1),
        weights[third_from:].reshape(1, hidden + 1),
    )


@kernel
def shuffles(epochs: int, batches: int, lanes: int) -> Array:
    """Return which row fills each lane, as epochs x batches x lanes. Rows past a window's end are padding."""
    table = np.empty((epochs, batches, lanes), np.uint32)
    for epoch in range(epochs):
        order = permutation(batches * lanes, np.uint64(epoch))
        for slot in range(batches * lanes):
            table[epoch, slot // lanes, slot % lanes] = order[slot]
    return table


@kernel
def _standardise(train: Array, test: Array) -> None:
    """Turn both tables of rows x features into deviations from the training mean. A constant feature becomes 0."""
    rows, width = train.shape
    for feature in range(width):
        mean = 0.0
        for row in range(rows):
            mean += train[row, feature]
        mean /= rows
        squares = 0.0
        for row in range(rows):
            squares += (train[row, feature] - mean) ** 2
        scale = 1 / np.sqrt(squares / rows) if squares > 0 else 0.0
        for table in (train, test):
            for row in range(len(table)):
                deviations = (table[row, feature] - mean) * scale
                table[row, feature] = min(max(deviations, -_FURTHEST_INPUT), _FURTHEST_INPUT)


@kernel
def prepare(
    first: int,
    stop: int,
    train_offsets: Array,
    train: Array,
    labels: Array,
    test_offsets: Array,
    test: Array,
    seeds: Array,
    hidden: int,
    weights: Array,
) -> None:
    """Standardise the rows of each window in [first, stop) in place, and draw its first `weights[window]`.

    The weights are Glorot's uniform ones. Units come in opposite pairs, so that one of each pair is alive on any row.
    """
    for window in range(first, stop):
        low = train_offsets[window]
        high = train_offsets[window + 1]
        if low == high:
            continue
        _standardise(train[low:high], test[test_offsets[window] : test_offsets[window + 1]])

        layers = layers_of(weights[window], train.shape[1], hidden)
        draw = 0
        for layer in layers:
            units = layer.shape[0]
            sources = layer.shape[1] - 1
            limit = np.sqrt(6 / (sources + units))
            for unit in range(units):
                for source in range(sources):
                    draw += 1
                    drawn = (2 * random_unit(~seeds[window], draw) - 1) * limit
                    layer[unit, source] = -layer[unit - 1, source] if unit % 2 else drawn
                layer[unit, sources] = _FIRST_BIAS

        # The output's bias starts at the prior odds of the subject.
        subject_rows = 0
        for row in range(low, high):
            subject_rows += labels[row]
        output_layer = layers[-1]
        output_layer[0, hidden] = np.log(subject_rows / (high - low - subject_rows))


@vector_kernel
def _forward(layer: Array, inputs: Array, outputs: Array, floor: np.float32) -> None:
    """Set `outputs` to `layer @ inputs`, raised to at least `floor`."""
    sources = layer.shape[1] - 1
    lanes = inputs.shape[1]
    for unit in range(layer.shape[0]):
        bias = layer[unit, sources]
        for lane in range(lanes):
            outputs[unit, lane] = bias
        for source in range(0, sources - 1, 2):
            weight = layer[unit, source]
            next_weight = layer[unit, source + 1]
            for lane in range(lanes):
                outputs[unit, lane] += weight * inputs[source, lane] + next_weight * inputs[source + 1, lane]
        unpaired_weight = layer[unit, sources - 1] if sources % 2 else F32(0)
        for lane in range(lanes):
            outputs[unit, lane] = max(outputs[unit, lane] + unpaired_weight * inputs[sources - 1, lane], floor)


@vector_kernel
def _gradient(errors: Array, inputs: Array, gradient: Array) -> None:
    """Set a layer's `gradient` to `errors @ inputs.T`. An *error* is the loss's derivative by a unit's weighted sum."""
    last_unit = gradient.shape[0] - 1
    for unit in range(0, last_unit + 1, 2):
        next_unit = min(unit + 1, last_unit)
        for source in range(gradient.shape[1]):
            total = F32(0)
            next_total = F32(0)
            for lane in range(inputs.shape[1]):
                total += errors[unit, lane] * inputs[source, lane]
                next_total += errors[next_unit, lane] * inputs[source, lane]
            gradient[unit, source] = total
            gradient[next_unit, source] = next_total


@vector_kernel
def _backward(layer: Array, errors: Array, inputs: Array, input_errors: Array) -> None:
    """Pass a layer's `errors` back to the ReLU units that feed it: `layer.T @ errors`, and 0 where one was off."""
    units = layer.shape[0]
    lanes = errors.shape[1]
    for source in range(layer.shape[1] - 1):
        unpaired_weight = layer[units - 1, source] if units % 2 else F32(0)
        for lane in range(lanes):
            input_errors[source, lane] = unpaired_weight * errors[units - 1, lane]
        for unit in range(0, units - 1, 2):
            weight = layer[unit, source]
            next_weight = layer[unit + 1, source]
            for lane in range(lanes):
                input_errors[source, lane] += weight * errors[unit, lane] + next_weight * errors[unit + 1, lane]
        for lane in range(lanes):
            input_errors[source, lane] *= F32(inputs[source, lane] > 0)


@vector_kernel
def _cross_entropy(logits: Array, targets: Array, errors: Array) -> float:
    """Return the summed loss of the real lanes, and set `errors` to the derivative of their mean loss by each logit.

    `logits` and `errors` are 1 x lanes. exp and log1p are polynomials here, with an error under 1e-5, since calls to
    libm would not vectorise.
    """
    loss = F32(0)
    real_lanes = F32(0)
    for lane in range(logits.shape[1]):
        real_lanes += targets[_IS_REAL, lane]
    scale = F32(1) / max(real_lanes, F32(1))
    for lane in range(logits.shape[1]):
        logit = logits[0, lane]

        # decay = exp(-|logit|): Taylor's series at a 32nd of the exponent, squared five times.
        small = min(abs(logit), F32(_LARGEST_LOGIT)) * F32(-1 / 32)
        higher_terms = F32(1 / 6) + small * (F32(1 / 24) + small * F32(1 / 120))
        decay = F32(1) + small * (F32(1) + small * (F32(1 / 2) + small * higher_terms))
        decay *= decay
        decay *= decay
        decay *= decay
        decay *= decay
        decay *= decay

        # log(1 + decay) = 2 artanh(ratio), by its series.
        ratio = decay / (F32(2) + decay)
        square = ratio * ratio
        series = F32(1) + square * (F32(1 / 3) + square * (F32(1 / 5) + square * (F32(1 / 7) + square * F32(1 / 9))))
        log1p = F32(2) * ratio * series

        probability = (F32(1) if logit > 0 else decay) / (F32(1) + decay)
        errors[0, lane] = (probability - targets[_LABEL, lane]) * targets[_IS_REAL, lane] * scale
        loss += (max(logit, F32(0)) - logit * targets[_LABEL, lane] + log1p) * targets[_IS_REAL, lane]
    return float(loss)


@vector_kernel
def _adam(weights: Array, gradient: Array, moments: Array, step: np.float32, correction: np.float32) -> None:
    """Take one step of Adam. `step` and `correction` undo the bias of the two moments, which start at 0."""
    for index in range(len(weights)):
        moments[_OF_GRADIENT, index] += F32(1 - BETA1) * (gradient[index] - moments[_OF_GRADIENT, index])
        moments[_OF_SQUARE, index] += F32(1 - BETA2) * (gradient[index] * gradient[index] - moments[_OF_SQUARE, index])
        spread = np.sqrt(moments[_OF_SQUARE, index]) * correction + F32(EPSILON)
        weights[index] -= step * moments[_OF_GRADIENT, index] / spread


@kernel
def _load_batch(padded: Array, rows: int, batch: Array, inputs: Array, targets: Array) -> None:
    """Copy the rows numbered in `batch` into the lanes of `inputs` and `targets`.

    `padded` has a column for each row, with its features and then its label. Only the first `rows` are real.
    """
    width = len(padded) - 1
    for feature in range(width):
        for lane in range(len(batch)):
            inputs[feature, lane] = padded[feature, batch[lane]]
    for lane in range(len(batch)):
        targets[_LABEL, lane] = padded[width, batch[lane]]
        targets[_IS_REAL, lane] = batch[lane] < rows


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
    """Train `weights[window]` in place for each window of `group[first:stop]`, and note its `losses[window, epoch]`.

    `values` is rows x features, with the windows end to end, and `order` comes from `shuffles`. A window stops after
    `patience` epochs without progress, unless that is 0.
    """
    epochs, batches, lanes = order.shape
    width = values.shape[1]
    inputs = np.ones((width + 1, lanes), F32)
    targets = np.empty((2, lanes), F32)
    outputs1 = np.ones((hidden + 1, lanes), F32)
    outputs2 = np.ones((hidden + 1, lanes), F32)
    logits = np.empty((1, lanes), F32)
    errors1 = np.empty((hidden, lanes), F32)
    errors2 = np.empty((hidden, lanes), F32)
    errors3 = np.empty((1, lanes), F32)
    gradient = np.empty(weights.shape[1], F32)
    gradient1, gradient2, gradient3 = layers_of(gradient, width, hidden)

    for window in group[first:stop]:
        low = offsets[window]
        rows = offsets[window + 1] - low
        padded = np.zeros((width + 1, batches * lanes), F32)
        for row in range(rows):
            for feature in range(width):
                padded[feature, row] = values[low + row, feature]
            padded[width, row] = labels[low + row]

        layer1, layer2, layer3 = layers_of(weights[window], width, hidden)
        moments = np.zeros((2, len(gradient)), F32)
        beta1_power = 1.0
        beta2_power = 1.0
        best_loss = np.inf
        stalled_epochs = 0
        for epoch in range(epochs):
            loss = 0.0
            for batch in range(batches):
                if epoch == 0 or batches > 1:  # the order within a single batch changes nothing
                    _load_batch(padded, rows, order[epoch, batch], inputs, targets)
                _forward(layer1, inputs, outputs1, _RELU)
                _forward(layer2, outputs1, outputs2, _RELU)
                _forward(layer3, outputs2, logits, _LINEAR)
                loss += _cross_entropy(logits, targets, errors3) / rows
                _backward(layer3, errors3, outputs2, errors2)
                _backward(layer2, errors2, outputs1, errors1)
                _gradient(errors3, outputs2, gradient3)
                _gradient(errors2, outputs1, gradient2)
                _gradient(errors1, inputs, gradient1)
                beta1_power *= BETA1
                beta2_power *= BETA2
                step = F32(rate / (1 - beta1_power))
                correction = F32(1 / np.sqrt(1 - beta2_power))
                _adam(weights[window], gradient, moments, step, correction)

            losses[window, epoch] = loss
            if loss < best_loss - PROGRESS:
                best_loss = loss
                stalled_epochs = 0
            else:
                stalled_epochs += 1
            if patience > 0 and stalled_epochs == patience:
                break


@kernel
def _test_loss(
    layers: tuple[Array, ...], inputs: Array, targets: Array, scratch: tuple[Array, ...], logits: Array
) -> float:
    """Run the network on `inputs`, fill `logits`, and return the summed loss.

    `scratch` has room for the activations of both hidden layers, and for the output's errors.
    """
    layer1, layer2, layer3 = layers
    outputs1, outputs2, errors = scratch
    _forward(layer1, inputs, outputs1, _RELU)
    _forward(layer2, outputs1, outputs2, _RELU)
    _forward(layer3, outputs2, logits, _LINEAR)
    return _cross_entropy(logits, targets, errors)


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
    wants_importances: bool,
    margins: Array,
    importances: Array,
) -> None:
    """Write the logit of each test row of the windows [first, stop) to `margins`.

    If they are wanted, `importances[window]` is filled too. A feature's importance is the loss that shuffling its
    values adds, as a share of that of all features.
    """
    width = values.shape[1]
    for window in range(first, stop):
        low = offsets[window]
        rows = offsets[window + 1] - low
        inputs = np.ones((width + 1, rows), F32)
        targets = np.ones((2, rows), F32)
        for row in range(rows):
            targets[_LABEL, row] = labels[low + row]
            for feature in range(width):
                inputs[feature, row] = values[low + row, feature]

        layers = layers_of(weights[window], width, hidden)
        scratch = (np.ones((hidden + 1, rows), F32), np.ones((hidden + 1, rows), F32), np.empty((1, rows), F32))
        logits = np.empty((1, rows), F32)
        intact_loss = np.float64(_test_loss(layers, inputs, targets, scratch, logits))
        for row in range(rows):
            margins[low + row] = logits[0, row]
        if not wants_importances:
            continue

        shuffled = permutation(rows, seeds[window] + np.uint64(_SHUFFLING_STREAM))
        total_added = 0.0
        for feature in range(width):
            for row in range(rows):
                inputs[feature, row] = values[low + shuffled[row], feature]
            loss = _test_loss(layers, inputs, targets, scratch, logits)
            importances[window, feature] = max(loss - intact_loss, 0.0)
            total_added += importances[window, feature]
            for row in range(rows):
                inputs[feature, row] = values[low + row, feature]
        for feature in range(width):
            importances[window, feature] /= max(total_added, _TINY)
