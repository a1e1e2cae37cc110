import re

import pytest

from meshsift.conf import InputError, load_settings
from meshsift.conf.times import HOUR
from meshsift.pipeline.sinks.tracking.runs import parameters_of
from tests.support.data import settings


def from_file(tmp_path, content, **more):
    (tmp_path / "settings.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(tmp_path / "settings.yaml", **{"environment": {}} | more)


def test_later_sources_win(tmp_path):
    text = "preset: paper\nsensitivity: 2\nthreads: 2\nwindows:\n  subject: 2h\nverdict:\n  votes: 2\n"
    environment = {"MESHSIFT_THREADS": "3", "MESHSIFT_VERDICT__VOTES": "3", "MESHSIFT_DATA": "x"}
    found = from_file(tmp_path, text, environment=environment, overrides=["threads=4"])
    assert (found.verdict.require_change, found.sensitivity, found.verdict.votes, found.threads) == (False, 2, 3, 4)
    assert found.windows.subject == 2 * HOUR


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("treshold=1", "did you mean 'parameters.adaboost.threshold'"),
        ("parameters.adaboost.treshold=1", "did you mean 'threshold'"),
        ("archive.ulr=x", "did you mean 'url'"),
        ("detectors=adabost", "did you mean 'adaboost'"),
        ("detectors=pca", "host_view.detectors"),
        ("sensitivity=high", "sensitivity"),
        ("sensitivity=nan", "sensitivity"),
        (f"windows.referent_samples={10**20}", "referent_samples: Input should be less"),
        ("windows.tick=7", "a number and a unit"),
        ("windows.tick=7m", "divide a day"),
        ("archive.url=localhost:9200", "http://"),
        ("archive.username=me", "go together"),
        ("input.timezone=Mars/Olympus", "time zone"),
        ("mutes=[{host: a, start: 2026-02-01, end: 2026-01-01}]", "after start"),
        ("notify.ops.kind=slack", "needs a 'url'"),
        ("sensitivity", "key=value"),
    ],
)
def test_a_wrong_setting_is_named(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        settings(override)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_from_windows_keeps_its_names_as_text(tmp_path, encoding):
    text = "links:\r\n  site: [NO, 007, Zürich]\r\nmlflow:\r\n  # enabled: false\r\n"
    assert from_file(tmp_path, text.encode(encoding)).links.site == ["NO", "007", "Zürich"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sensitivity: 1\nsensitivity: 2", "line 2: 'sensitivity' is given twice"),
        ("windows:\n\ttick: 1h", "spaces, not tabs"),
        ("archive:\n  password: 'hunter2\n", "line 3"),
        ("sites: {a: Zürich}".encode("cp1252"), "UTF-8"),
        ("a: " + "[" * 500, "nested deeper"),
        ("- a", "key: value"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "aliases"),
        ('links: {site: "\\ud800"}', "not UTF-8"),
        (b"#" * 2_000_000, "1 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_is_explained_without_quoting_it(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        from_file(tmp_path, content)
    assert "hunter2" not in str(raised.value)


def test_secrets_stay_out_of_text_and_mlflow():
    environment = {
        "MESHSIFT_ARCHIVE_URL": "https://me:hunter2@127.0.0.1:9200",
        "MESHSIFT_RESULTS_API_KEY": "[hunter2",
        "MESHSIFT_MLFLOW__URI": "postgresql://me:hunter2@127.0.0.1/db",
    }
    found = load_settings(environment=environment)
    assert found.archive.password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(found) + found.model_dump_json() + str(parameters_of(found))
