"""Joins the measurements of several files into one mesh, and notes what looks mixed up."""

from collections.abc import Callable, Sequence
from itertools import chain, islice
from unicodedata import normalize

import numpy as np

from ....conf import InputError
from ....conf.settings import InputSettings
from ...measurements.mesh import CHANNELS, JITTER, PACKETS, RETRANSMITS, Link, LinkKey, Mesh, Samples, unique_links
from ...measurements.paths import PathTable
from ...measurements.probes import mesh_with_probes
from ...records import wording
from .mixing import Disagreement, FileContents, alternations, disagreements
from .naming import named_by_folder, with_ends
from .notes import Notes

MAX_LINKS = 1_000_000
_MOST_ALTERNATIONS_COUNTED = 20


def _lacks_ends(link: Link) -> bool:
    """Tell whether a link has only one name, such as its file's, which then stands for both ends."""
    return link.src == link.dest


def _renamed(files: Sequence[FileContents], rename: Callable[[Link, str], Link]) -> list[FileContents]:
    """Return the files with each link replaced by `rename(link, origin)`."""
    renamed = []
    for file in files:
        links = [rename(link, file.origin) for link in file.links]
        renamed.append(file._replace(links=links))
    return renamed


def _with_ends_from_paths(files: Sequence[FileContents], pattern: str) -> list[FileContents]:
    """Give each link that lacks ends those that the pattern of `--ends` finds."""

    def rename(link: Link, origin: str) -> Link:
        return with_ends(link, origin, pattern) if _lacks_ends(link) else link

    return _renamed(files, rename)


def _named_by_folders(files: Sequence[FileContents], keys: set[LinkKey]) -> list[FileContents]:
    """Put folders before the names of these links, so that each file has a link of its own."""
    origins = [file.origin for file in files if any(link.key in keys for link in file.links)]

    def rename(link: Link, origin: str) -> Link:
        return named_by_folder(link, origin, origins) if link.key in keys else link

    return _renamed(files, rename)


def _note_disagreements(clashes: list[Disagreement], notes: Notes) -> None:
    """Tell the user of the first link on which two files disagree, and of how many more there are."""
    first = clashes[0]
    note = (
        f"{first.first_origin} and {first.second_origin} give {first.link.name} different values over the same period"
    )
    if len(clashes) > 1:
        note += f", and so it is for {len(clashes) - 1:,} more links"
    note += ". If these are different tests, add a column that names each and use --column test=NAME, "
    note += "or read them apart"
    notes.assumed[note] += 1


def with_links_named(files: list[FileContents], options: InputSettings, notes: Notes) -> list[FileContents]:
    """Name the links that lack ends from the paths of their files, or at least keep them from running together."""
    if options.ends:
        files = _with_ends_from_paths(files, options.ends)

    clashes = list(disagreements(files))
    namesakes: set[LinkKey] = set()
    if not options.name:  # a name from the user says that the files are one link
        namesakes = {clash.link.key for clash in clashes if _lacks_ends(clash.link)}
    if namesakes:
        files = _named_by_folders(files, namesakes)
        note = "files of one name that differ over the same period are different links, named by their folders"
        notes.assumed[note] += 1

    if unresolved := [clash for clash in clashes if clash.link.key not in namesakes]:
        _note_disagreements(unresolved, notes)
    all_links = chain.from_iterable(file.links for file in files)
    if any(map(_lacks_ends, all_links)):
        notes.assumed["links without ends cannot be grouped by host; --ends '{src}-{dest}' takes ends from paths"] += 1
    return files


def _with_composed_accents(link: Link) -> Link:
    """Return the link with its names in Unicode's composed form.

    macOS writes an accent as a character of its own, which must not make a second link.
    """
    return Link(
        src=normalize("NFC", link.src),
        dest=normalize("NFC", link.dest),
        ip_version=link.ip_version,
        src_site=link.src_site and normalize("NFC", link.src_site),
        dest_site=link.dest_site and normalize("NFC", link.dest_site),
        test=link.test,
    )


def _count_repeats(samples: Samples, mesh: Mesh) -> int:
    """Count the samples that the mesh dropped because their series had another at that time.

    Jitter, packets and retransmits only come with another value, so they are not counted.
    """
    given = np.bincount(samples.series, minlength=len(mesh.offsets) - 1)
    dropped = (given - np.diff(mesh.offsets)).reshape(-1, len(CHANNELS))
    return int(dropped.sum() - dropped[:, [JITTER, PACKETS, RETRANSMITS]].sum())


def _note_alternations(mesh: Mesh, notes: Notes) -> None:
    """Tell the user if some series take regular turns between two levels, as two tests in one series do."""
    alternating = list(islice(alternations(mesh), _MOST_ALTERNATIONS_COUNTED))
    if not alternating:
        return
    first = alternating[0]
    low = wording.quantity(first.low, first.metric)
    high = wording.quantity(first.high, first.metric)
    note = f"{first.link.name} takes regular turns between {low} and {high}"
    if len(alternating) > 1:
        note += f", and {len(alternating) - 1} or more others do too"
    note += ". If these are different tests, name the column or the field of the test's spec that tells them apart"
    note += " with --column test=NAME"
    notes.assumed[note] += 1


def combine(files: Sequence[FileContents], paths: PathTable, notes: Notes) -> Mesh:
    """Return one mesh of all the files, in which links with the same key are one."""
    files = _renamed(files, lambda link, _: _with_composed_accents(link))
    links = unique_links(chain.from_iterable(file.links for file in files))
    if len(links) > MAX_LINKS:
        raise InputError(f"the input names over {MAX_LINKS:,} links; check which columns are taken as src and dest")

    number_of = {link.key: number for number, link in enumerate(links)}
    parts = []
    for file in files:
        numbers = np.array([number_of[link.key] for link in file.links], np.int64)
        parts.append(file.samples.renumbered(numbers))
    samples = Samples.join(parts)
    del parts  # as large as the samples, and building the mesh needs as much again
    mesh = Mesh.build(links, samples, paths.texts)

    notes.set_aside["values that repeat a link's time (the largest is kept)"] += _count_repeats(samples, mesh)
    _note_alternations(mesh, notes)
    return mesh_with_probes(mesh)
