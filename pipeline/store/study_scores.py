"""Keeps the scores of the latest studies that were run by hand, so that another cut or a report trains nothing.

Each study has a file in `state_dir/studies`, named for its measurements, settings and code. Any of them may be deleted.
"""

import hashlib
import inspect
import os
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import orjson

from ...conf import Settings
from ..clients.files import replace_file
from ..records.study import StudyWindow
from ..studies.detectors import StudyDetectors, detectors_of
from ..studies.series import Series

_MOST_KEPT = 20
_ENDING = ".scores.json"
_PACKAGE_FOLDER = Path(__file__).parents[2]
_SCORING_LIBRARIES = ("numba", "numpy", "scipy", "torch", "xgboost")


class StoredScores:
    """The place of one study's scores, whether or not they are there yet."""

    def __init__(self, series: Sequence[Series], ends: Sequence[int], settings: Settings) -> None:
        self.path = settings.state_dir / "studies" / f"{_fingerprint(series, ends, settings)}{_ENDING}"

    def read(self) -> list[StudyWindow] | None:
        """Return the scored windows, or None if they are not stored or cannot be read."""
        try:
            return [StudyWindow.from_json(stored) for stored in orjson.loads(self.path.read_bytes())]
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, windows: Sequence[StudyWindow]) -> None:
        """Store the windows, and forget the oldest studies. It raises OSError if the folder cannot be written."""
        folder = self.path.parent
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(self.path, orjson.dumps([window.to_json() for window in windows]))
        newest_first = sorted(folder.glob(f"*{_ENDING}"), key=os.path.getmtime, reverse=True)
        for path in newest_first[_MOST_KEPT:]:
            path.unlink(missing_ok=True)


def _fingerprint(series: Sequence[Series], ends: Sequence[int], settings: Settings) -> str:
    """Return a name that changes with the measurements, the windows, the detectors, and the code that scores them."""
    fingerprint = hashlib.blake2b(digest_size=10)
    for feature in sorted(series, key=lambda feature: feature.name):
        fingerprint.update(repr((feature.name, len(feature.times))).encode())
        fingerprint.update(feature.times.tobytes())
        fingerprint.update(feature.values.tobytes())
    detectors = detectors_of(settings)
    method = (detectors, settings.windows, settings.verdict.require_change, settings.history())
    fingerprint.update(repr((list(ends), method, _library_versions())).encode())
    for source_file in _source_files(detectors):
        fingerprint.update(source_file.read_bytes())
    return fingerprint.hexdigest()


def _library_versions() -> dict[str, str]:
    versions = {}
    for library in _SCORING_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # The light install has no torch.
            versions[library] = metadata.version(library)
    return versions


def _source_files(detectors: StudyDetectors) -> list[Path]:
    """Return the code of `models` and `pipeline`, and the file of each classifier, which may be someone's plug-in."""
    files = []
    for folder in ("models", "pipeline"):
        files += sorted((_PACKAGE_FOLDER / folder).rglob("*.py"))
    for classifier in detectors.classifiers.values():
        files.append(Path(inspect.getfile(type(classifier))))
    return files
