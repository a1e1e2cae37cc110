"""What was assumed and set aside while reading, to tell the user."""

from collections import Counter
from dataclasses import dataclass, field

from ....conf import InputError
from ....conf.settings import InputSettings
from ...measurements.paths import PathTable


@dataclass
class Notes:
    assumed: Counter[str] = field(default_factory=Counter)  # in how many files
    set_aside: Counter[str] = field(default_factory=Counter)  # values or rows, by reason

    def lines(self) -> list[str]:
        assumed = [text + (f" ({count} files)" if count > 1 else "") for text, count in self.assumed.items()]
        return assumed + [f"set aside {count:,}: {reason}" for reason, count in self.set_aside.items() if count]


@dataclass
class Context:
    """One file being read."""

    origin: str
    name: str
    options: InputSettings
    notes: Notes
    paths: PathTable = field(default_factory=PathTable)  # shared by the files of one reading
    delimiter: str | None = None
    kind: str = ""  # what a reply holds that does not say so itself
    _said: set[str] = field(default_factory=set)

    def assume(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.notes.assumed[text] += 1

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self.origin}{'' if row is None else f', data row {row + 1}'}: {message}")


def shown(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
