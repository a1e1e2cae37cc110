"""The `meshsift model` command that a page prints. It works as printed, in any folder of the same machine."""

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...conf import Settings
from ...conf.times import iso
from ...models.registry import is_plugin
from ...pipeline.measurements.mesh import Mesh, Source
from ...pipeline.records.encoding import Json

_SHORT_ID = 8
_MOST_FILES = 50  # With more, each finding of a report would be mostly its command.
# Only these settings are ever printed, so that no secret can be. Files need those that a replay is judged by.
_OF_OUTPUTS = ("mlflow.uri", "mlflow.experiment", "results.url", "results.index")
_OF_AN_ARCHIVE = ("archive.url", "archive.profile", "archive.indices", "archive.fields")
_OF_A_REPLAY = ("input", "sites", "links", "sensitivity", "detectors", "windows", "verdict", "host_view", "incidents")
_SIGNS_OF_CREDENTIALS = ("@", "?", ";")  # An address with one of these is not printed.


class ModelCommand:
    """Words the command for any interval of one page. `source` has the measurements that the page shows."""

    def __init__(self, settings: Settings, source: Source | None, ticks: Sequence[int] = ()) -> None:
        """`ticks` are those of a replay, which the command runs again if its results were not stored."""
        if isinstance(source, Mesh) and source.files:
            keys = [*_OF_OUTPUTS, *_OF_A_REPLAY, *_parameter_keys(settings)]
            of_measurements = [*_file_options(source.files), *_period_options(source, ticks, settings)]
        else:
            keys = [*_OF_OUTPUTS, *_OF_AN_ARCHIVE]
            of_measurements = []
        self._options = shlex.join([*_settings_options(settings, keys), *of_measurements])

    def of(self, interval_id: str) -> str:
        return f"meshsift model {interval_id[:_SHORT_ID]} {self._options}"


def _parameter_keys(settings: Settings) -> list[str]:
    """Return the keys of the built-in detectors' parameters. A plug-in's may hold a secret."""
    return [f"parameters.{name}" for name in settings.parameters if not is_plugin(settings.detector(name))]


def _value_at(tree: Json, key: str) -> object:
    """Return the value of a key such as `sites` or `archive.url`, or None if the tree lacks it."""
    section, _, name = key.partition(".")
    if not name:
        return tree.get(section)
    return tree.get(section, {}).get(name)


def _assignments(settings: Settings, keys: Sequence[str]) -> Iterator[str]:
    """Yield KEY=VALUE for each of the keys whose value the settings file and the preset alone would not give."""
    origin = settings.origin
    sections = {key.partition(".")[0] for key in keys}
    changed = settings.model_dump(mode="json", include=sections, exclude_defaults=True)
    if settings.mlflow.uri:
        changed["mlflow"]["uri"] = settings.mlflow.uri.get_secret_value()
    for key in keys:
        value = _value_at(changed, key)
        is_from_file = key in origin.stated and key not in origin.overridden
        if value is None or value == {} or is_from_file:
            continue
        if not isinstance(value, str):
            yield f"{key}={json.dumps(value, ensure_ascii=False)}"
        elif not any(sign in value for sign in _SIGNS_OF_CREDENTIALS):
            yield f"{key}={value}"


def _settings_options(settings: Settings, keys: Sequence[str]) -> Iterator[str]:
    origin = settings.origin
    if origin.config:
        yield from ("--config", str(origin.config))
    if origin.preset:
        yield from ("--preset", origin.preset)
    state_dir = origin.lasting_state_dir or settings.state_dir
    for assignment in (f"state_dir={state_dir.absolute()}", *_assignments(settings, keys)):
        yield from ("--set", assignment)


def _file_options(files: Sequence[Path]) -> Iterator[str]:
    if len(files) > _MOST_FILES:
        yield from ("--data", "FOLDER")
        return
    for file in files:
        yield from ("--data", str(file))


def _period_options(mesh: Mesh, ticks: Sequence[int], settings: Settings) -> Iterator[str]:
    """Yield `--from` and `--to` where the replay has left out some of the measurements."""
    if not ticks or not len(mesh.times):
        return
    if ticks[0] - settings.windows.tick > mesh.times.min():
        yield from ("--from", iso(ticks[0]))
    if ticks[-1] <= mesh.times.max():
        yield from ("--to", iso(ticks[-1]))
