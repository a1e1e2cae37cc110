"""A quick, seeded part of the fuzzing of files and of an archive's replies."""

import io
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from meshsift.conf import InputError
from tests.fuzz import files, replies
from tests.fuzz.harness import check
from tests.pipeline.test_formats import TIME, workbook


def test_a_spoilt_file_is_read_or_refused():
    findings = check(files.TARGET, examples=200)
    assert 0 < findings.refused < findings.inputs


def test_a_spoilt_reply_is_used_or_refused(opensearch):
    findings = check(replies.target_on(lambda: opensearch), examples=100)
    assert 0 < findings.refused < findings.inputs


def parquet(table):
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(table, buffer)
    return buffer.getvalue()


def workbook_with_a_far_row():
    with zipfile.ZipFile(io.BytesIO(workbook([["time", "delay"], [TIME, 5]]))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return files.zipped({name: part.replace(b'<row r="2"', b'<row r="2147483648"') for name, part in members.items()})


ONE_ROW = pa.table({"time": [TIME], "delay": [5.0]})
FOUND_BY_FUZZING = {
    "an object without members": (lambda: b"{}", "has no columns"),
    "a wrong description by pandas": (
        lambda: parquet(ONE_ROW.replace_schema_metadata({"pandas": '{"columns": ["x"], "index_columns": []}'})),
        "damaged or incomplete Parquet",
    ),
    "a row far beyond the last": (workbook_with_a_far_row, "a row beyond 1,048,576"),
}


@pytest.mark.parametrize("name", FOUND_BY_FUZZING)
def test_a_file_that_fuzzing_found_is_refused(name):
    make, message = FOUND_BY_FUZZING[name]
    with pytest.raises(InputError, match=message):
        files.read(files.File("input", {}, make()))


def test_bytes_that_are_no_text_may_name_a_link():
    content = parquet(ONE_ROW.append_column("link", [[b"a\xff"]]))
    assert files.read(files.File("input", {}, content)).links[0].name == "a\\xff"
