"""Every link, anchor and picture of the manual exists, and so does every page that the source names."""

import re
from collections import Counter

import pytest

from tests.support import manual
from tests.support.manual import ROOT

SOURCE_FOLDERS = ("benchmarks", "conf", "jobs", "models", "pipeline", "tests")
TEXT_SUFFIXES = (".py", ".yaml", ".yml", ".toml", ".html", ".js", ".env")


def anchors_of(page):
    """Return the anchors that GitHub gives the page's headings. A repeated one gets a number."""
    anchors = set()
    repeats = Counter()
    for heading in re.findall(r"(?m)^#+ (.+)$", manual.prose_of(page.read_text())):
        words = re.sub(r"\]\([^)]*\)", "", heading).lower()
        anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        anchors.add(f"{anchor}-{repeats[anchor]}" if repeats[anchor] else anchor)
        repeats[anchor] += 1
    return anchors


def exists(path, anchor):
    return path.exists() and (not anchor or anchor in anchors_of(path))


def links_of(page):
    """Return each relative link of the page, with the file and the anchor that it leads to."""
    prose = re.sub(r"`[^`\n]*`", "code", manual.prose_of(page.read_text()))
    links = {}
    for target in re.findall(r"\]\(([^)\s]+)\)", prose):
        if "://" not in target:
            name, _, anchor = target.partition("#")
            path = (page.parent / name).resolve() if name else page
            links[target] = (path, anchor)
    return links


@pytest.mark.parametrize("page", manual.all_pages(), ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_picture_exists(page):
    assert [target for target, (path, anchor) in links_of(page).items() if not exists(path, anchor)] == []


def test_the_readme_lists_every_page():
    listed = {path for path, _ in links_of(ROOT / "README.md").values()}
    assert [page for page in (ROOT / "docs").rglob("*.md") if page.resolve() not in listed] == []


def test_every_picture_is_shown():
    shown = {path for page in manual.all_pages() for path, _ in links_of(page).values()}
    assert [picture for picture in (ROOT / "docs").rglob("*.png") if picture.resolve() not in shown] == []


def test_every_page_that_the_source_names_exists():
    files = [*ROOT.iterdir(), *(path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*"))]
    sources = [path for path in files if path.suffix in TEXT_SUFFIXES or path.name in ("Makefile", "Dockerfile")]
    mentions = [
        (source.relative_to(ROOT), name, anchor)
        for source in sources
        for name, anchor in re.findall(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", source.read_text())
    ]
    assert mentions
    assert [(source, name) for source, name, anchor in mentions if not exists(ROOT / name, anchor)] == []
