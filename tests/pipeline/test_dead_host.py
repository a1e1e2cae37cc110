"""A silence lists the links that are silent, however long it lasts."""

from tests.support import data
from tests.support.standing import chosen

MESH = data.mesh("abcdef", hours=24 * 5, step=30)
SILENT_FROM_DAY = 1.5


def test_a_dead_host_keeps_its_links_while_their_tests_leave_the_history():
    # The tests into the host stop earlier, so they are the first to leave the history.
    is_lost = chosen(MESH, since=SILENT_FROM_DAY, host="c") | chosen(
        MESH, since=SILENT_FROM_DAY - 0.1, src="a", dest="c"
    )
    (silence,) = data.run(MESH[~is_lost]).incidents
    assert silence.closed_reason == "no_data"
    assert silence.link_count == 10
    assert "on 10 links" in silence.summary


def test_a_side_that_is_back_leaves_the_list():
    is_lost = chosen(MESH, since=SILENT_FROM_DAY, src="c") | chosen(MESH, since=SILENT_FROM_DAY, until=2.5, dest="c")
    (silence,) = data.run(MESH[~is_lost]).incidents
    assert silence.where.side == "from"
    assert silence.link_count == 5
