import os
import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from meshsift.models.classifiers.network import cuda_available
from tests.support import servers
from tests.support.site import Site
from tests.support.web import Proxy, Receiver, Slow

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
for name in [name for name in os.environ if name.startswith("MESHSIFT_")]:
    if not name.startswith(("MESHSIFT_DATA", "MESHSIFT_TEST_")):
        del os.environ[name]  # a developer's own archive must never be a test's target
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
ROOT = Path(__file__).parents[1]
NO_REAL_DATA = "the real measurements are absent; point MESHSIFT_DATA at them"


def pytest_configure(config):
    """A whole run has one server of each kind. They start at once, and the workers inherit them."""
    if hasattr(config, "workerinput") or config.args != ["tests"] or servers.missing_tools():
        return
    for product in servers.ARTIFACTS:
        if (variable := f"MESHSIFT_TEST_{product.upper()}") not in os.environ:
            node = servers.Node(product)
            config.add_cleanup(node.close)
            os.environ[variable] = node.start().url


def _leave_out_gpu_tests(config, items):
    """Deselect the tests that need a GPU where there is none. They cannot skip, since nothing may in CI."""
    need_gpu = [item for item in items if item.get_closest_marker("gpu")]
    if need_gpu and not cuda_available():
        config.hook.pytest_deselected(items=need_gpu)
        items[:] = [item for item in items if item not in need_gpu]


def pytest_collection_modifyitems(config, items):
    """Put the files with the most tests first, so that the workers finish together.

    The few tests of upgrades go before all others, since each runs several commands of an earlier release.
    """
    _leave_out_gpu_tests(config, items)
    tests_in_file = Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path.name != "test_upgrade.py", -tests_in_file[item.path]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    may_skip = os.environ.get("MESHSIFT_TEST_WITHOUT_DATA") and NO_REAL_DATA in str(report.longrepr)
    if report.skipped and os.environ.get("CI") and not may_skip:
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("MESHSIFT_DATA") or ROOT.parent / "shared" / "data").resolve()
    if not (folder / "wlcg-2016").is_dir():
        pytest.skip(NO_REAL_DATA)
    return folder


@pytest.fixture(scope="session")
def java():
    if missing := servers.missing_tools():
        pytest.skip(f"a real search server needs {', '.join(missing)}")


def _node_url(request, product):
    if url := os.environ.get(f"MESHSIFT_TEST_{product.upper()}"):
        return servers.when_up(url)
    request.getfixturevalue("java")
    node = servers.Node(product)
    request.addfinalizer(node.close)
    return node.start().wait().url


@pytest.fixture(scope="session")
def elasticsearch(request):
    return _node_url(request, "elasticsearch")


@pytest.fixture(scope="session")
def opensearch(request):
    return _node_url(request, "opensearch")


@pytest.fixture(scope="session")
def mlflow_server(request):
    server = servers.MlflowServer()
    request.addfinalizer(server.close)
    return server.start().wait()


@pytest.fixture(scope="module", autouse=True)
def _sites_removed():
    yield
    while Site.made:
        Site.made.pop().remove()


@pytest.fixture
def site(elasticsearch, tmp_path):
    return Site(elasticsearch, tmp_path / "state")


@pytest.fixture
def proxy(request):
    def start(target, prefix=""):
        server = Proxy(target, prefix)
        request.addfinalizer(server.close)
        return server

    return start


@pytest.fixture
def slow(request):
    def start(*arguments):
        server = Slow(*arguments)
        request.addfinalizer(server.close)
        return server

    return start


@pytest.fixture(scope="session")
def conda():
    if not shutil.which("micromamba"):
        pytest.skip("OpenSearch 3 and Compose come from conda-forge, which needs micromamba")
    return servers.from_conda


@pytest.fixture
def receiver():
    server = Receiver()
    yield server
    server.close()


@pytest.fixture(scope="session")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the report tests need chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)  # An expectation then waits as long as a click does, on a busy machine.
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)
