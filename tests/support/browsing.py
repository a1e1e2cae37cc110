from contextlib import contextmanager
from pathlib import Path

import pytest

_AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"


def axe_findings(page):
    """Return a line for each element of the page in which axe-core finds a serious or critical violation."""
    if not _AXE.exists():
        pytest.skip("needs axe-core: run `npm ci`")
    page.evaluate(f"() => {{ {_AXE.read_text()} }}")  # The pages' policy forbids an inline script element.
    violations = page.evaluate("async () => (await axe.run({ resultTypes: ['violations'] })).violations")
    return [
        f"{violation['id']}: {element['html'][:200]}: {element['failureSummary']}"
        for violation in violations
        if violation["impact"] in ("serious", "critical")
        for element in violation["nodes"]
    ]


@contextmanager
def opened(browser, path):
    """The page in Chromium. Any console message, script error, dialog or request fails the test."""
    page, trouble = browser.new_page(viewport={"width": 1360, "height": 900}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happening: trouble.append(str(happening)))
    page.on("request", lambda request: request.url.startswith((path.as_uri(), "data:")) or trouble.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert trouble == []


@contextmanager
def visiting(browser, width=1400, height=900, **options):
    """A live page. Any script error, dialog or request to another host fails the test."""
    context, trouble = browser.new_context(viewport={"width": width, "height": height}, **options), []
    page = context.new_page()
    for event in ("pageerror", "dialog"):
        page.on(event, lambda happening: trouble.append(str(happening)))
    page.on("request", lambda request: "//127.0.0.1" in request.url or trouble.append(request.url))
    yield page
    context.close()
    assert trouble == []
