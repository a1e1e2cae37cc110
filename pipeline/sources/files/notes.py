"""Keeps track of what was assumed and set aside while reading, so that the user can be told."""

from collections import Counter
from dataclasses import dataclass, field

from ....conf import InputError
from ....conf.settings import InputSettings
from ...measurements.paths import PathTable

CUT_SHORT = "last row, cut short"  # a reason for setting a row aside
_LONGEST_SHOWN = 60  # characters


@dataclass
class Notes:
    """What the user should know about one reading of files."""

    assumed: Counter[str] = field(default_factory=Counter)  # each assumption, and in how many files it was made
    set_aside: Counter[str] = field(default_factory=Counter)  # each reason, and how many values or rows it left out

    def lines(self) -> list[str]:
        """Return a line for each assumption, then a line for each reason that set something aside."""
        lines = []
        for assumption, files in self.assumed.items():
            lines.append(f"{assumption} ({files} files)" if files > 1 else assumption)
        for reason, count in self.set_aside.items():
            if count:
                lines.append(f"set aside {count:,}: {reason}")
        return lines


@dataclass
class Context:
    """The file that is being read, the user's options for it, and what has been learnt about it so far."""

    origin: str  # where the file came from, for messages
    name: str  # the file's name without endings, which names a link that has no other name
    options: InputSettings
    notes: Notes
    paths: PathTable = field(default_factory=PathTable)  # traceroutes, shared by the files of one reading
    delimiter: str | None = None
    event_type: str = ""  # what an esmond reply holds, which its points do not say themselves
    _assumed: set[str] = field(default_factory=set)

    def assume(self, assumption: str) -> None:
        """Note an assumption. It counts once for this file, however often it is made."""
        if assumption not in self._assumed:
            self._assumed.add(assumption)
            self.notes.assumed[assumption] += 1

    def error(self, message: str, row: int | None = None) -> InputError:
        """Return an error that names this file and, if one is given, the data row. `row` counts from 0."""
        if row is None:
            return InputError(f"{self.origin}: {message}")
        return InputError(f"{self.origin}, data row {row + 1}: {message}")


def shown(value: object) -> str:
    """Quote a value from a file for a message, shortened if it is long."""
    text = str(value)
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - len("...")] + "..."
    return repr(text)


def too_large(origin: str, limit: int) -> InputError:
    """Return the error for a file that unpacks to more than `limit` bytes."""
    return InputError(f"{origin}: holds over {limit >> 20:,} MiB, the limit for a file of its size; split it")
