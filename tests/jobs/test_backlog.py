"""The backlog counts all that the results index is owed."""

import re

from tests.support import servers
from tests.support.desk import get, running
from tests.support.standing import rates, scaled


def test_it_counts_levels_and_problems_until_the_index_has_them(site, proxy):
    site.load(scaled(rates(days=9), 0.1, src="a"))
    front = proxy(site.url)
    front.fault = lambda request, _: request.path.startswith(f"/{site.name}-levels") and (503, b"{}")
    with running(site, f"results.url={front.url}", f"health.port={servers.free_port()}", until=24 * 8) as service:

        def backlog():
            service.audit_if_due()
            _, metrics = get(service.settings.health.page_url() + "metrics")
            return float(re.search(r'meshsift_backlog{destination="results"} (.*)', metrics)[1])

        waiting = backlog()
        assert len(service.store.problems.open()) == 1
        assert waiting == len(service.store.levels.days()) + 1
        front.fault = None
        assert backlog() == 0
