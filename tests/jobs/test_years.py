"""What a page reads does not grow with the years of results."""

import orjson

from tests.support.years import link_page, store_years


def test_a_links_page_is_the_same_and_decodes_no_more_records_after_ten_years_than_after_one(tmp_path, monkeypatch):
    decoded = []
    decode = orjson.loads

    def counting(text):
        decoded.append(text)
        return decode(text)

    pages = {}
    counts = {}
    for years in (1, 10):
        store_years(tmp_path / str(years), years)
        with monkeypatch.context() as patch:
            patch.setattr(orjson, "loads", counting)
            decoded.clear()
            pages[years] = link_page(tmp_path / str(years))
        counts[years] = len(decoded)

    assert len(pages[1]["faults"]) == 200
    assert pages[10]["faults"] == pages[1]["faults"]
    assert pages[10]["metrics"] == pages[1]["metrics"]
    assert 200 <= counts[10] == counts[1]
