"""Strategies that damage a good document in a few places, so that most inputs get past its first check."""

import copy

from hypothesis import strategies as st

_SCALARS = st.one_of(st.none(), st.booleans(), st.integers(-(2**70), 2**70), st.floats(), st.text(max_size=12))


def nested(depth):
    value = {}
    for _ in range(depth):
        value = {"a": value}
    return value


def _slots(value):
    """Yields each container in a JSON value with each of its keys, down to the depth of a real document."""
    level = [value]
    for _ in range(8):
        deeper = []
        for container in level:
            if isinstance(container, dict | list):
                for key in container if isinstance(container, dict) else range(len(container)):
                    yield container, key
                    deeper.append(container[key])
        level = deeper


@st.composite
def damaged_json(draw, documents, words):
    """One of the documents, with values dropped, wrapped, copied from elsewhere in it, or replaced."""
    document = copy.deepcopy(draw(documents))
    for _ in range(draw(st.integers(0, 3))):
        slots = list(_slots(document))
        if not slots:
            break
        container, key = slots[draw(st.integers(0, 10_000)) % len(slots)]
        match draw(st.sampled_from(["drop", "wrap", "copy", "word", "scalar", "deep"])):
            case "drop":
                del container[key]
            case "wrap":
                container[key] = [container[key]]
            case "copy":
                other_container, other_key = slots[draw(st.integers(0, 10_000)) % len(slots)]
                container[key] = copy.deepcopy(other_container[other_key])
            case "word":
                container[key] = copy.deepcopy(draw(st.sampled_from(words)))
            case "scalar":
                container[key] = draw(_SCALARS)
            case "deep":
                container[key] = nested(draw(st.sampled_from([1, 55, 300])))
    return document


@st.composite
def damaged_text(draw, texts, words):
    """One of the texts, with pieces cut out, repeated or replaced."""
    text = draw(texts)
    for _ in range(draw(st.integers(0, 2))):
        start = draw(st.integers(0, 100_000)) % (len(text) + 1)
        end = start + draw(st.sampled_from([0, 1, 2, 4, 8, 40]))
        repeated = st.sampled_from([0, 2, 300]).map(text[start:end].__mul__)
        text = text[:start] + draw(st.one_of(repeated, st.sampled_from(words), st.text(max_size=4))) + text[end:]
    return text
