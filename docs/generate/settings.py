"""Makes the reference of settings from their models, the detectors' models and the presets."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import get_origin

from pydantic import BaseModel

from meshsift.conf import Settings
from meshsift.conf.connections import Cluster
from meshsift.conf.keys import section_in
from meshsift.models import DETECTORS
from meshsift.models.classifiers.split_sample import Classifier
from meshsift.models.registry import is_plugin

from .fields import default_of, description_of, owner_of, values_of
from .markdown import code, render, table

_HEADINGS = ("Key", "Default", "Takes", "Meaning")
# Several models have the keys of these base classes, so each has one table of its own.
_SHARED_BASES = (Cluster, Classifier)
Row = tuple[str, str, str, str]


@dataclass(frozen=True)
class SectionEntry:
    """What the page says of one section of the settings."""

    name: str
    description: str
    table: str
    is_cluster: bool


def settings_page() -> str:
    plain_rows = []
    sections = []
    for name, field in Settings.model_fields.items():
        model = section_in(field.annotation)
        rows = list(_rows_of_field(Settings, name, prefix=""))
        if model is None:
            plain_rows += rows
        else:
            description = description_of(Settings, name)
            sections.append(SectionEntry(name, description, table(_HEADINGS, rows), issubclass(model, Cluster)))
    return render(
        "settings.md.jinja",
        plain_keys=table(_HEADINGS, plain_rows),
        sections=sections,
        cluster_keys=table(_HEADINGS, rows_of(Cluster)),
        classifier_keys=table(_HEADINGS, rows_of(Classifier)),
        detector_keys=table(_HEADINGS, _rows_of_detectors()),
        presets=_presets(),
    )


def rows_of(model: type[BaseModel], prefix: str = "") -> Iterator[Row]:
    """Yield a row for each key of a model, but for those that it has from a shared base class."""
    for name in model.model_fields:
        owner = owner_of(model, name)
        if owner is model or owner not in _SHARED_BASES:
            yield from _rows_of_field(model, name, prefix)


def _rows_of_field(model: type[BaseModel], name: str, prefix: str) -> Iterator[Row]:
    """Yield the row of a plain key, or the rows of all the keys in a section."""
    field = model.model_fields[name]
    section = section_in(field.annotation)
    key = prefix + name
    if section is None or field.annotation in DETECTORS.values():
        yield code(key), default_of(field), values_of(field), description_of(model, name)
        return
    collection = get_origin(field.annotation)
    if collection and prefix:
        yield code(key), "", values_of(field), description_of(model, name)
    if collection is list:
        key += "[]"
    elif collection is dict:
        key += ".NAME"
    yield from rows_of(section, prefix=f"{key}.")


def _rows_of_detectors() -> Iterator[Row]:
    for name, detector in DETECTORS.items():
        if not is_plugin(detector.model_construct()):
            yield from rows_of(detector, prefix=f"{name}.")


def _presets() -> dict[str, str]:
    """Return the text of each preset's file, by the preset's name."""
    presets = sorted((files("meshsift.conf") / "presets").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".yaml"): file.read_text("utf-8").strip() for file in presets}
