"""A quick, seeded part of the fuzzing of files and of an archive's replies."""

from tests.fuzz import files, replies
from tests.fuzz.harness import check


def test_a_spoilt_file_is_read_or_refused():
    findings = check(files.TARGET, examples=200)
    assert 0 < findings.refused < findings.inputs


def test_a_spoilt_reply_is_used_or_refused(opensearch):
    findings = check(replies.target_on(lambda: opensearch), examples=100)
    assert 0 < findings.refused < findings.inputs
