"""pSConfig templates: what they plan, and what follows when tests do not run or are struck."""

import csv
import io
import json

import pytest

from meshsift.conf import InputError, ServiceError
from meshsift.pipeline.sources.directory.copies import Copies
from tests.support import data
from tests.support.data import cli
from tests.support.standing import audited, chosen, gist, rates, template


def saved(folder, document, name="mesh.json"):
    (folder / name).write_text(document if isinstance(document, str) else json.dumps(document))
    return f"psconfig={folder / name}"


def plan_of(folder, document):
    return Copies(data.settings(saved(folder, document), f"state_dir={folder}")).directory(strict=True).plan


def ends(plan):
    return sorted(each.src + ">" + each.dest for each in plan.tests)


def named(names, **more):
    return [{"name": name} | more for name in names]


@pytest.mark.parametrize(
    "name", ["example-1-simple", "example-2-testbed", "example-3-circuits", "example-4-snmp", "lhcopn"]
)
def test_coverage_expects_what_perfsonars_own_library_does(real_data, tmp_path, name):
    done = cli("coverage", "--format", "csv", "--set", f"psconfig={real_data}/psconfig/{name}.json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    ours = [
        [x[n] for n in ("task", "type", "src", "dest", "ip_version")] for x in csv.DictReader(io.StringIO(done.stdout))
    ]
    theirs = list(csv.reader((real_data / f"psconfig/{name}.tests.csv").read_text().splitlines()))[1:]
    assert sorted(ours) == sorted(row[:5] for row in theirs if row[2] and row[3])


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ({"type": "disjoint", "a-addresses": named("a"), "b-addresses": named("bc")}, "a>b a>c b>a c>a"),
        (
            {"type": "disjoint", "a-addresses": named("a"), "b-addresses": named("bc"), "unidirectional": True},
            "a>b a>c",
        ),
        (
            {"addresses": named("ab"), "excludes": [{"local-address": {"name": "a"}, "target-addresses": named("b")}]},
            "b>a",
        ),
        ({"addresses": [*named("ab"), *named("c", disabled=True), *named("d")]}, "a>b b>a"),
        ({"addresses": named("aef")}, "a>e a>f e>a f>a"),
        ({"addresses": named("bg")}, ""),
        ({"addresses": named("bg"), "excludes-self": "address"}, "b>g g>b"),
        ({"addresses": named("abc", label="v6")}, "a6>b6 b6>a6"),
        ({"addresses": named("abc"), "default-address-label": "v6"}, "a6>b6 b6>a6"),
        ({"addresses": [{"class": "tagged"}]}, "a>b a>g b>a g>a"),
        ({"addresses": [{"class": "others"}, *named("a")]}, "a>c c>a"),
    ],
)
def test_groups_labels_and_classes(tmp_path, group, expected):
    tagged, here = {"type": "tag", "tag": "T1"}, {"data-source": {"type": "current-config"}}
    neither = {"type": "not", "filters": [{"type": "address-class", "class": "tagged"}]}
    addresses = {
        "a": {"tags": ["t1"], "labels": {"v6": {"address": "a6"}}},
        "b": {"host": "twin", "labels": {"v6": {"address": "b6"}}},
        "c": {},
        "d": {"host": "off"},
        "e": {"host": "bare"},
        "f": {"no-agent": True, "tags": ["x"]},
        "g": {"host": "twin"},
    }
    unwanted = {"type": "or", "filters": [{"type": "host", "no-agent": True}, {"type": "tag", "tag": "x"}]}
    sections = {
        "addresses": {name: {"address": name} | more for name, more in addresses.items()},
        "hosts": {"twin": {"tags": ["T1"]}, "off": {"disabled": True}, "bare": {"no-agent": True}},
        "address-classes": {
            "tagged": here | {"match-filter": tagged},
            "others": here | {"match-filter": neither, "exclude-filter": unwanted},
        },
    }
    assert ends(plan_of(tmp_path, template(group={"type": "mesh"} | group, **sections))) == expected.split()


def test_numbers_in_quotes_and_switches_as_numbers_are_understood(tmp_path):
    spec = {"ip-version": "6", "packet-count": "100", "packet-interval": 1, "reverse": 0}
    document = template("abc", "latencybg", spec=spec)
    document["addresses"]["c"]["disabled"] = 1
    planned = [(test.src, test.ip_version, test.repeat) for test in plan_of(tmp_path, document).tests]
    assert planned == [("a", 6, 100_000), ("b", 6, 100_000)]


def test_flip_is_true_where_the_other_end_has_to_schedule_the_test(tmp_path):
    document = template("ab", spec={"reverse": "{% flip %}"})
    document["addresses"]["b"]["no-agent"] = True
    assert ends(plan_of(tmp_path, document)) == ["a>b", "a>b"]


def test_a_task_that_needs_jq_is_counted_and_then_nothing_is_struck(tmp_path):
    plan = plan_of(tmp_path, template(spec={"dest": "{% jq .addresses[1].address %}"}))
    assert (plan.tests, plan.whole) == ([], False)


def test_includes_go_one_level_deep_and_the_first_name_wins(tmp_path, receiver):
    whole = template("ab")
    pages = {
        "/list": [{"include": [f"{receiver.url}/top"]}],
        "/top": {"includes": ["rest"], "addresses": {"a": {"address": "first"}}, "tasks": whole["tasks"]},
        "/rest": whole | {"includes": ["deeper"]},
        "/local": whole | {"includes": [f"file://{tmp_path}/rest.json"]},
    }
    receiver.answer = lambda request: (200, json.dumps(pages[request.path]).encode())
    saved(tmp_path, whole, "rest.json")

    def fetched(path):
        return (
            Copies(data.settings(f"psconfig={receiver.url}{path}", f"state_dir={tmp_path}")).directory(strict=True).plan
        )

    assert ends(fetched("/top")) == ends(fetched("/list")) == ["b>first", "first>b"]
    assert ends(plan_of(tmp_path, pages["/top"] | {"includes": ["rest.json"]})) == ["b>first", "first>b"]
    with pytest.raises(InputError, match="not at an http"):
        fetched("/local")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ('{"addresses": {', "is not valid JSON"),
        ("<html>login", "is a web page"),
        ({"sites": []}, "has no 'addresses'"),
        ([], "names no pSConfig template"),
        (template(groups={}), "names 'g', which is not among its groups"),
        (template(schedules={"s": {"repeat": "often"}}), "schedule is malformed"),
        (template(includes=["absent.json"]), "includes a template .*absent.json.* cannot be read"),
    ],
)
def test_a_bad_template_is_explained(tmp_path, document, message):
    with pytest.raises(InputError, match=f"psconfig.0 .*{message}"):
        plan_of(tmp_path, document)


def test_the_last_good_copy_stays_in_use_after_a_restart(tmp_path, receiver):
    settings = data.settings(f"psconfig={receiver.url}/secret", f"state_dir={tmp_path}")
    receiver.status = 503
    with pytest.raises(ServiceError, match="answers HTTP 503"):
        Copies(settings).directory(strict=True)
    receiver.status, receiver.body = 200, json.dumps(template("ab")).encode()
    Copies(settings).directory(strict=True)
    receiver.body, copies = b"{", Copies(settings)
    assert ends(copies.directory(strict=True).plan) == ["a>b", "b>a"]
    assert "the copy in use is" in copies.all[0].problem and "secret" not in copies.all[0].problem


def test_what_should_run_is_missing_and_what_is_struck_is_not(tmp_path):
    frame = rates(days=12)
    dead, one_pair = frame[~chosen(frame, host="f", since=5)], frame[~chosen(frame, src="a", dest="b", since=5)]
    assert gist(audited(frame, saved(tmp_path, template("abcdefg")))) == [("missing", "g", "both", None)]
    assert gist(audited(one_pair, saved(tmp_path, template()))) == [("missing", "pair", "from", 4)]
    assert audited(dead, saved(tmp_path, template("abcde"))) == []
    assert gist(audited(dead, saved(tmp_path, template("xyz")))) == [("missing", "f", "both", None)]  # another mesh's
    both = template()
    both["tests"]["l"], both["tasks"]["l"] = both["tests"]["t"] | {"type": "latencybg"}, {"group": "g", "test": "l"}
    assert gist(audited(frame, saved(tmp_path, both))) == [("missing", "mesh", "both", None)]


def test_a_host_that_is_struck_opens_no_incident_of_silence(tmp_path):
    frame = data.mesh("abcde", hours=40, step=10)
    frame = frame[~chosen(frame, host="e", since=1.25)]
    assert [x.suspects[0] for x in data.run(frame, saved(tmp_path, template("abcde", "latencybg"))).incidents] == ["e"]
    assert data.run(frame, saved(tmp_path, template("abcd", "latencybg"))).incidents == []


def test_coverage_counts_what_was_due_and_came(tmp_path):
    frame = rates("abc", days=10)
    frame[~chosen(frame, src="a", dest="b", since=8)].to_parquet(tmp_path / "mesh.parquet")
    done = cli("coverage", tmp_path / "mesh.parquet", "--format", "jsonl", "--set", saved(tmp_path, template("abd")))
    rows = {x["src"] + x["dest"]: x for x in map(json.loads, done.stdout.splitlines())}
    assert [(rows[x]["expected"], rows[x]["due"], rows[x]["came"]) for x in ("ba", "ab", "ad", "ac")] == [
        (True, 27, 28),
        (True, 27, 20),
        (True, 27, 0),
        (False, 27, 28),
    ]
    assert (rows["ab"]["last_seen"], rows["ad"]["last_seen"], len(rows)) == (data.at(8 * 24 - 6), None, 10)
