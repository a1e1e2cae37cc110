import pytest

from tests.support import servers
from tests.support.desk import FAULTS
from tests.support.site import Site


@pytest.fixture(scope="session")
def desk_archive(elasticsearch, tmp_path_factory):
    site = Site(elasticsearch, tmp_path_factory.mktemp("unused"))
    site.load(FAULTS)
    Site.made.remove(site)  # it outlives the module
    return site


@pytest.fixture
def watched(desk_archive, site, receiver):
    site.overrides += [each for each in desk_archive.overrides if each.startswith("archive.")]
    site.overrides += [
        "notify.ops.kind=webhook",
        f"notify.ops.url={receiver.url}",
        f"health.port={servers.free_port()}",
    ]
    return site
