"""The settings file that `meshsift try` offers, and the command that starts a service with it."""

import os
from collections.abc import Iterator
from pathlib import Path
from shlex import quote
from typing import NamedTuple
from urllib.parse import urlsplit

import yaml
from pydantic import SecretStr

from ...conf import Settings
from ...pipeline.records.encoding import Json

_FILE_HEADER = "# Written by `meshsift try`. conf/ready/toolkit.yaml shows how to add mail, site names and Grafana.\n"
_KEYS_OF_ADDRESSES = ("url", "uri", "proxy")
_ONLY_ITS_OWNER_READS = 0o600


class _Secret(NamedTuple):
    """A setting that is never printed. `sections` lead to its key, as ("notify", "ops") do to "url"."""

    sections: tuple[str, ...]
    key: str
    value: str

    @property
    def variable(self) -> str:
        return "MESHSIFT_" + "__".join([*self.sections, self.key]).upper().replace("-", "_")

    @property
    def belongs_in_the_file(self) -> bool:
        """Whether it is an address, such as a webhook's, that has no password and is not kept in the environment."""
        if self.key not in _KEYS_OF_ADDRESSES or urlsplit(self.value).password:
            return False
        return os.environ.get(self.variable) != self.value


def offer_settings(settings: Settings) -> str:
    """Write the settings that differ from the defaults to a file in `state_dir`, and return the command that uses it.

    The command names a variable for each secret that the file leaves out.
    """
    tree = settings.model_dump(mode="json", exclude_defaults=True)
    always_named = {"url": settings.archive.url, "profile": settings.archive.profile}
    tree["archive"] = always_named | tree.get("archive", {})

    assignments = []
    for secret in _secrets_in(settings.model_dump(exclude_defaults=True)):
        section = _section_of(tree, secret)
        if secret.belongs_in_the_file:
            section[secret.key] = secret.value
        else:
            del section[secret.key]
            assignments.append(f"{secret.variable}=...")

    text = _FILE_HEADER + yaml.safe_dump(tree, sort_keys=False, allow_unicode=True)
    path = _path_for_settings(settings.state_dir, text)
    path.touch(_ONLY_ITS_OWNER_READS)
    path.write_text(text, "utf-8")
    return " ".join([*assignments, "meshsift run -c", quote(str(path))])


def _secrets_in(tree: Json, sections: tuple[str, ...] = ()) -> Iterator[_Secret]:
    for key, value in tree.items():
        if isinstance(value, SecretStr):
            yield _Secret(sections, key, value.get_secret_value())
        elif isinstance(value, dict):
            yield from _secrets_in(value, (*sections, key))


def _section_of(tree: Json, secret: _Secret) -> Json:
    for name in secret.sections:
        tree = tree[name]
    return tree


def _path_for_settings(folder: Path, text: str) -> Path:
    """Return the first of meshsift.yaml, meshsift-2.yaml and so on that is free, or that already has this text.

    So a file that someone has edited stays as it is.
    """
    path = folder / "meshsift.yaml"
    number = 1
    while path.exists() and path.read_bytes() != text.encode():
        number += 1
        path = folder / f"meshsift-{number}.yaml"
    return path
