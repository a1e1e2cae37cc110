"""The pages agree with each other on a record or a level, and a past one shows nothing that came later."""

import pytest

from meshsift.conf.times import DAY
from tests.support.reviews import Reviewed, day
from tests.support.standing import rates, scaled

DAYS = 24


@pytest.fixture(scope="module")
def slow_sites(tmp_path_factory):
    """E is slow all along, and F for the first nine days."""
    frame = scaled(scaled(rates(days=DAYS), 0.2, src="e"), 0.2, src="f", until=9)
    return Reviewed(frame, tmp_path_factory.mktemp("slow"), audit_times=range(day(8), day(DAYS), 4 * DAY))


def test_a_field_that_no_page_takes_is_kept_in_its_links(slow_sites):
    assert "path=x" in slow_sites.client.get("/audit?path=x").text
