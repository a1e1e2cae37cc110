"""Where settings have come from, so that a page can print a command that gets the same ones."""

from dataclasses import dataclass, field
from pathlib import Path

from .parsing import Tree


@dataclass(frozen=True)
class Origin:
    """No field counts in a comparison: settings with the same values are equal, wherever they come from."""

    config: Path | None = field(default=None, compare=False)  # It is absolute.
    preset: str | None = field(default=None, compare=False)  # This was asked for apart from the file.
    stated: frozenset[str] = field(default=frozenset(), compare=False)  # The file or the preset has these keys,
    overridden: frozenset[str] = field(default=frozenset(), compare=False)  # and the environment or a flag these.
    # Where `state_dir` has become a temporary folder, this is the one that was configured.
    lasting_state_dir: Path | None = field(default=None, compare=False)


def keys_of(tree: Tree) -> frozenset[str]:
    """Return the keys of the tree's first two levels, such as `archive` and `archive.url`."""
    keys = set(tree)
    for section, value in tree.items():
        if isinstance(value, dict):
            keys.update(f"{section}.{key}" for key in value)
    return frozenset(keys)
