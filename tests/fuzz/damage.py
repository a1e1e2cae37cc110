"""Ways to spoil a sound input. Random bytes seldom get past a parser's first check, and a spoilt sample does."""

import copy
import re
from random import Random

from hypothesis import strategies as st

ODD_NUMBERS = [0, 1, -1, 6, 0.5, 255, 2**31, 2**53, 2**63 - 1, 2**63, -(2**63), 1e18, -1e18, 1e300, -1e300, 1e-300]
ODD_WORDS = [
    *("", " ", "x", "null", "true", "NaN", "inf", "-Infinity", "1e999", "-0", "0x10", "9" * 400, "x" * 3000, "²", "١٢"),
    *("1,234", "1.2.3", "5 %", "3 Gb/s", "1e400 ms", "PT1S", "PT.S", "a -> b", " -> ", "*", "[AS1]", "%{[host]}"),
    *("0001-01-01", "9999-12-31T23:59:59-23:59", "2026-02-30", "31/12/99", "25:61", "2026-03-02T00:00:00+99:99"),
    *("\x00", "\n", '"', "\\", "{", "[", "(", "zürich", "\U0001f600", "\ufeff", "text", "keyword", "date", "long"),
]
ODD_VALUES = [*ODD_NUMBERS, *ODD_WORDS, None, True, False, [], {}, [[]], [{}], [None], [1, 2], ["a"], {"a": 1}]
_FIELD = re.compile(r'[^,;\t|\n"]+')


def _places(value):
    """Yield each container in a JSON value with each of its keys or positions."""
    if not isinstance(value, dict | list):
        return
    keys = list(value) if isinstance(value, dict) else range(len(value))
    for key in keys:
        yield value, key
        yield from _places(value[key])


def spoil_json(value, random: Random, odd_values=ODD_VALUES):
    """Return a copy of a JSON value in which one part is replaced, wrapped, repeated, renamed or missing."""
    root = [copy.deepcopy(value)]
    places = list(_places(root))
    container, key = random.choice(places)
    other_container, other_key = random.choice(places)
    way = random.choice(["odd", "odd", "odd", "number", "missing", "wrapped", "swapped", "moved"])
    if way == "odd":
        container[key] = copy.deepcopy(random.choice(odd_values))
    elif way == "number":
        container[key] = random.choice(ODD_NUMBERS)
    elif way == "wrapped":
        container[key] = random.choice([[container[key]], {"value": container[key]}, str(container[key])])
    elif way == "swapped" or container is root:
        container[key] = copy.deepcopy(other_container[other_key])
    elif way == "missing":
        del container[key]
    elif isinstance(container, list):
        container.append(copy.deepcopy(container[key]))
    else:
        container[str(other_key)] = container.pop(key)
    return root[0]


def spoil_table(text: str, random: Random) -> str:
    """Return a table's text in which a cell, or every cell like it, is odd; or a line is repeated or missing."""
    lines = text.splitlines(keepends=True)
    cells = list(_FIELD.finditer(text))
    if not cells:
        return text
    # The headers are few among the cells, and decide much.
    cell = random.choice(cells[:8] if random.random() < 0.3 else cells)
    word = str(random.choice([*ODD_WORDS, *ODD_NUMBERS, random.choice(cells)[0]]))
    way = random.choice(["cell", "cell", "alike", "repeated", "missing", "short"])
    if way == "cell":
        return text[: cell.start()] + word + text[cell.end() :]
    if way == "alike":
        return text.replace(cell[0], word[:500], 100)
    position = random.randrange(len(lines))
    if way == "repeated":
        lines.insert(random.randrange(len(lines)), lines[position])
    elif way == "missing":
        del lines[position]
    else:
        del lines[position + 1 :]
    return "".join(lines)


def spoil_bytes(content: bytes, random: Random) -> bytes:
    """Return the content with a few bytes replaced, inserted, repeated or missing, or with its end cut off."""
    start = random.randint(0, len(content))
    end = start + random.choice([0, 1, 1, 2, 4, 8])
    way = random.choice(["random", "random", "extreme", "missing", "repeated", "cut"])
    if way == "cut":
        return content[:start]
    replacements = {
        "random": random.randbytes(end - start or 1),
        "extreme": random.choice([b"\x00", b"\x7f", b"\xff"]) * (end - start),
        "missing": b"",
        "repeated": content[start:end] * random.choice([2, 50, 5000]),
    }
    return content[:start] + replacements[way] + content[end:]


def nested(depth):
    value = {}
    for _ in range(depth):
        value = {"a": value}
    return value


@st.composite
def damaged_json(draw, documents, words):
    """Draw one of the documents, spoilt in up to three places. `words` are odd values that mean something in it."""
    document = draw(documents)
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.randint(0, 3)):
        odd_values = random.choice([words, words, ODD_VALUES, [nested(55), nested(300)]])
        document = spoil_json(document, random, odd_values)
    return document


@st.composite
def damaged_text(draw, texts, words):
    """Draw one of the texts, with pieces cut out, repeated or replaced."""
    text = draw(texts)
    for _ in range(draw(st.integers(0, 2))):
        start = draw(st.integers(0, 100_000)) % (len(text) + 1)
        end = start + draw(st.sampled_from([0, 1, 2, 4, 8, 40]))
        repeated = st.sampled_from([0, 2, 300]).map(text[start:end].__mul__)
        text = text[:start] + draw(st.one_of(repeated, st.sampled_from(words), st.text(max_size=4))) + text[end:]
    return text
