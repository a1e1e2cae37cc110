"""`meshsift load` puts files of measurements into the archive."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...pipeline.sources.archive import loading
from .files import read_input
from .output import progress_bar


def run_load(settings: Settings, files: Sequence[Path]) -> None:
    """Write the files' measurements to the archive in its profile's schema, and say how many they were."""
    mesh = read_input(files, settings).mesh
    with progress_bar("links") as progress:
        document_count = loading.load(mesh, settings.archive, progress)
    print(f"Loaded {document_count:,} documents of {len(mesh.links):,} links into {settings.archive.url}.")
