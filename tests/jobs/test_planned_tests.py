"""What a pSConfig template expects of a perfSONAR 5 archive: hosts by address, a toolkit's own tests, and pauses."""

import json
import uuid
from contextlib import closing

import pytest

from meshsift.jobs.commands.doctor import run_doctor
from meshsift.jobs.commands.levels import survey_levels
from meshsift.jobs.commands.try_archive import run_try
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.pipeline.clients.search import Action, Client
from meshsift.pipeline.standing.audit import audit
from meshsift.pipeline.store.store import Store
from tests.support import data, toolkit
from tests.support.data import hour
from tests.support.standing import chosen, gist, rates, template

ADDRESS = "192.0.2.5"


class Archive:
    """A data stream of throughput tests under perfSONAR's index template, with a name of its own."""

    def __init__(self, url, folder):
        self._stream = f"planned_{uuid.uuid4().hex}"
        self._folder = folder
        self._overrides = [
            f"archive.url={url}",
            "archive.profile=perfsonar5",
            f"archive.indices={{throughput: {self._stream}, latency: null, rtt: null, trace: null}}",
            f"state_dir={folder / 'state'}",
            f"psconfig={folder / 'mesh.json'}",
            "mlflow.enabled=false",
            "levels.first_fill=14d",
        ]
        self._client = Client(data.settings(*self._overrides).archive, "archive")
        body = toolkit.TEMPLATE | {"index_patterns": [self._stream]}
        body["template"] = body["template"] | {"aliases": {}}
        self._client.request("PUT", f"/_index_template/{self._stream}", body)

    def fill(self, frame, given_as=None):
        """Stores results as Logstash does. `given_as` has the address by which the template gives a host."""
        given_as = given_as or {}
        actions = []
        for row in frame.itertuples():
            spec = {"source": given_as.get(row.src, row.src), "dest": given_as.get(row.dest, row.dest)}
            document = {
                "@timestamp": row.timestamp.isoformat(),
                "pscheduler": {"start_time": row.timestamp.isoformat()},
                "test": {"type": "throughput", "spec": spec},
                "meta": {"source": {"hostname": row.src}, "destination": {"hostname": row.dest}, "ip_version": 4},
                "result": {"throughput": row.throughput, "succeeded": True},
            }
            actions.append(Action({"create": {"_index": self._stream}}, document))
        assert self._client.bulk(actions) == {}
        self._client.request("POST", f"/{self._stream}/_refresh")

    def settings(self, document, *more):
        (self._folder / "mesh.json").write_text(json.dumps(document))
        return data.settings(*self._overrides, *more)

    def remove(self):
        self._client.request("DELETE", f"/_data_stream/{self._stream}")
        self._client.request("DELETE", f"/_index_template/{self._stream}")


@pytest.fixture
def archive(opensearch, tmp_path):
    made = Archive(opensearch, tmp_path)
    yield made
    made.remove()


def serve(settings, *hours):
    """Runs the service at these hours, with its audit. Returns its last health report."""
    with Service(settings) as service:
        for number in hours:
            service.catch_up(hour(number))
        service.audit_if_due()
        return health_report(service)


def incidents(settings):
    with closing(Store(settings.state_dir)) as store:
        return [(incident.kind, incident.suspects) for incident in store.incidents.overlapping()]


def problems(settings):
    """Returns what the service's audit has listed, and checks that the command `audit` finds the same."""
    with closing(Store(settings.state_dir)) as store:
        stored = gist(problem for problem in store.problems.by_id().values() if problem.is_open)
    assert gist(audit(survey_levels(settings, [], None).survey)) == stored
    return stored


def with_e_by_address(names="abcde"):
    document = template(names)
    document["addresses"]["e"] = {"address": ADDRESS, "_meta": {"display-name": "East"}}
    return document


def test_a_healthy_host_that_is_given_by_address_is_not_missing(archive):
    archive.fill(rates("abcde", days=8), given_as={"e": ADDRESS})
    settings = archive.settings(with_e_by_address())
    report = serve(settings, 8 * 24)
    assert (report["status"], incidents(settings), problems(settings)) == ("ok", [], [])


@pytest.mark.parametrize("job", ["run", "backfill"])
def test_a_host_that_is_given_by_address_is_reported_when_it_falls_silent(archive, job):
    frame = rates("abcde", days=10)
    archive.fill(frame[~chosen(frame, host="e", since=8)], given_as={"e": ADDRESS})
    settings = archive.settings(with_e_by_address())
    if job == "run":
        serve(settings, 10 * 24)
    else:
        backfill(settings, hour(9.5 * 24), hour(10 * 24), workers=None)
    assert incidents(settings) == [("silence", ["e"])]


def test_hosts_by_address_can_be_missing_and_another_can_still_be_struck(archive):
    frame = rates("abcdef", days=12)
    frame = frame[~chosen(frame, host="e", since=6) & ~chosen(frame, host="f", since=10)]
    archive.fill(frame, given_as={"e": ADDRESS})
    document = with_e_by_address("abcdeg")
    document["addresses"]["g"]["address"] = "192.0.2.7"
    settings = archive.settings(document)
    serve(settings, 12 * 24)
    assert sorted(problems(settings)) == [("missing", "192.0.2.7", "both", None), ("missing", "e", "both", None)]
    assert not any("f" in suspects for _, suspects in incidents(settings))


def test_try_knows_the_name_of_an_address(archive, tmp_path):
    frame = rates("abcde", days=8)
    archive.fill(frame[~chosen(frame, src="e", dest="a")], given_as={"e": ADDRESS})
    settings = archive.settings(with_e_by_address())
    run_try(settings, settings.archive.url, insecure=False, length=data.HOUR, folder=tmp_path / "try", serve=False)
    with closing(Store(tmp_path / "try")) as store:
        (problem,) = store.problems.by_id().values()
    assert [(link.src, link.dest) for link in problem.links] == [("e", "a")]


def test_doctor_matches_a_template_that_gives_every_host_by_address(archive, capsys):
    addresses = {"a": "192.0.2.1", "b": "192.0.2.2"}
    archive.fill(rates("ab", days=1), given_as=addresses)
    document = template("ab", addresses={name: {"address": address} for name, address in addresses.items()})
    run_doctor(archive.settings(document))
    said = capsys.readouterr().out
    assert "2 tests" in said and "none of its tests" not in said


def test_a_new_name_in_reverse_dns_is_no_silence(archive):
    frame = rates("abcde", days=10)
    archive.fill(frame[frame["h"] < 8 * 24], given_as={"e": ADDRESS})
    archive.fill(frame[frame["h"] >= 8 * 24].replace({"src": "e", "dest": "e"}, "new"), given_as={"new": ADDRESS})
    settings = archive.settings(with_e_by_address())
    serve(settings, 10 * 24)
    assert (incidents(settings), problems(settings)) == ([], [])


def test_a_toolkits_own_archive_lacks_nothing_of_a_healthy_mesh(archive):
    frame = rates("abcdef", days=8)
    run_by_hand = chosen(frame, src="b", dest="a", until=0.2)
    archive.fill(frame[chosen(frame, src="a") | run_by_hand])
    settings = archive.settings(template())
    report = serve(settings, 8 * 24)
    assert (report["status"], incidents(settings), problems(settings)) == ("ok", [], [])


def test_a_central_archive_lacks_the_host_whose_agent_has_never_reported(archive):
    frame = rates("abcdef", days=8)
    archive.fill(frame[~chosen(frame, src="f")])
    settings = archive.settings(template())
    serve(settings, 8 * 24)
    assert problems(settings) == [("missing", "f", "from", None)]


def on_weekdays():
    """Returns the results and the template of tests from Monday to Friday. Hour 0 is the start of a Monday."""
    frame = rates("abcde", days=19)
    return frame[frame["timestamp"].dt.day_of_week < 5], template(
        "abcde", schedules={"s": {"repeat-cron": "0 */6 * * 1-5"}}
    )


def test_a_weekend_without_planned_tests_is_no_silence(archive):
    frame, document = on_weekdays()
    archive.fill(frame)
    settings = archive.settings(document)
    report = serve(settings, 14 * 24 - 1)
    assert (report["status"], incidents(settings), problems(settings)) == ("ok", [], [])


def test_weekday_tests_that_do_not_come_back_on_monday_are_a_silence(archive):
    frame, document = on_weekdays()
    archive.fill(frame[frame["h"] < 12 * 24])
    settings = archive.settings(document)
    report = serve(settings, 15.5 * 24)
    assert "measurements" in report["problems"]
    assert (incidents(settings), problems(settings)) == ([("silence", [])], [("missing", "mesh", "both", None)])
