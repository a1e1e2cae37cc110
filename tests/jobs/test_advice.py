"""What meshsift tells an administrator to do works on a stock toolkit: commands, mail, recipes and the unit."""

import configparser
import json
import re
import shlex
import tomllib
from importlib import metadata

import pytest
import yaml
from aiosmtpd.controller import Controller
from packaging.requirements import Requirement

from meshsift.conf import InputError, ServiceError, load_settings
from meshsift.conf.connections import Channel
from meshsift.jobs.commands.doctor import run_doctor
from meshsift.jobs.commands.setup import run_setup
from meshsift.jobs.desk.tickets.tasks import task_line
from meshsift.pipeline.measurements.mesh import Link
from meshsift.pipeline.sinks.index.index import ResultsIndex
from meshsift.pipeline.sinks.notify.transport import send
from tests.support import data, servers
from tests.support.data import cli

NOTICE = {"key": "k", "event": "blind", "tick": data.at(1), "text": "The archive is down."}


@pytest.mark.parametrize(
    ("test", "metric", "test_type", "options"),
    [
        ("udp", "throughput", "throughput", "--udp --bandwidth 50M"),
        ("udp", "packet_loss", "throughput", "--udp --bandwidth 50M"),
        ("udp", "trace", "trace", ""),
        ("rtt", "latency", "rtt", ""),
        (None, "packet_loss", "latency", "--packet-count 600 --packet-interval 0.01"),
    ],
)
def test_a_ticket_asks_only_for_what_pscheduler_takes(test, metric, test_type, options):
    expected = f"pscheduler task {test_type} --source a --dest b --ip-version 4 {options}"
    assert task_line(Link("a", "b", 4, test=test), metric) == expected.strip()


@pytest.mark.parametrize(("metric", "test_type"), [("throughput", "throughput"), ("delay", "latency")])
def test_a_silent_host_gets_the_test_that_it_used_to_run(tmp_path, metric, test_type):
    frame = data.mesh("abcde", hours=120, step=60)
    frame = frame[(frame["h"] < 96) | ((frame["src"] != "a") & (frame["dest"] != "a"))]
    frame = frame.assign(throughput=9e8)[["timestamp", "src", "dest", metric]]
    frame.to_parquet(tmp_path / "mesh.parquet")
    silence = json.loads(cli("detect", tmp_path / "mesh.parquet", "--incidents", "--format", "jsonl").stdout)
    assert f"pscheduler task {test_type} --source" in cli("ticket", silence["id"], tmp_path / "mesh.parquet").stdout


class StrictRelay:
    """Like sendmail, it refuses a sender at localhost. It also knows no user called nobody."""

    def __init__(self):
        self.mails = []

    async def handle_MAIL(self, server, session, envelope, address, options):
        if address.endswith("@localhost"):
            return "553 Real domain name required for sender address"
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 User unknown"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(envelope)
        return "250 OK"


@pytest.fixture
def relay(monkeypatch):
    monkeypatch.setattr("socket.getfqdn", lambda *_: "ps.site.example")
    server = Controller(StrictRelay(), hostname="127.0.0.1", port=servers.free_port(), server_hostname="localhost")
    server.start()
    yield server
    server.stop()


@pytest.mark.parametrize(
    ("machine", "domain"),
    [("ps.site.example", "ps.site.example"), ("localhost.localdomain", "site.example"), ("ps", "site.example")],
)
def test_mail_comes_from_a_real_domain(relay, monkeypatch, machine, domain):
    monkeypatch.setattr("socket.getfqdn", lambda *_: machine)
    send(Channel(kind="email", to="noc@site.example", smtp_port=relay.port), NOTICE)
    assert [mail.mail_from for mail in relay.handler.mails] == [f"meshsift@{domain}"]


@pytest.mark.parametrize(
    ("setting", "line"),
    [
        ("to=noc@site.example", r"ok .* takes mail from meshsift@ps\.site\.example; none was sent"),
        ("to=noc@site.example,nobody@site.example", r"warning .* refuses mail to nobody@site\.example \(550 User"),
        ("to=nobody@site.example", r"FAILED .*550 User unknown"),
        ("sender=meshsift@localhost", r"FAILED .*553 Real domain.*set the channel's `sender`"),
        ("smtp_tls=starttls", r"FAILED .*STARTTLS extension not supported"),
        (f"smtp_port={servers.free_port()}", r"FAILED .*ConnectionRefusedError"),
    ],
    ids=["works", "one recipient", "all recipients", "sender", "no TLS", "down"],
)
def test_doctor_tries_the_relay_and_sends_nothing(relay, site, capsys, setting, line):
    channel = ["kind=email", "to=noc@site.example", f"smtp_port={relay.port}", setting]
    run_doctor(site.settings(*(f"notify.noc.{assignment}" for assignment in channel)))
    about_the_relay = [printed for printed in capsys.readouterr().out.splitlines() if "notify.noc:" in printed]
    assert re.match(line, about_the_relay[-1])
    assert relay.handler.mails == []


def test_the_grafana_recipe_writes_its_files_before_opensearch_knows_the_user(root, tmp_path, receiver):
    recipe = (root / "docs/guides/dashboards.md").read_text().partition("## Grafana")[2]
    before_setup = recipe.partition("meshsift setup")[0]
    environment = dict.fromkeys(re.findall(r"MESHSIFT_\w+", before_setup), "a new password")
    ready = (root / "conf/ready/toolkit.yaml").read_text()
    (tmp_path / "meshsift.yaml").write_text(re.sub(r"(?m)^# (results:|  \w+:)", r"\1", ready))
    receiver.status = 401

    overrides = [f"state_dir={tmp_path}", f"results.url={receiver.url}"]
    settings = load_settings(tmp_path / "meshsift.yaml", overrides=overrides, environment=environment)
    with pytest.raises((InputError, ServiceError), match="refused the credentials"):
        run_setup(settings)
    assert "meshsift_writer" in yaml.safe_load((tmp_path / "grafana/roles.yml").read_text())


def test_a_refusal_by_the_results_cluster_names_the_update_that_replaces_the_roles(receiver):
    receiver.status = 403
    index = ResultsIndex(data.settings(f"results.url={receiver.url}").results)
    with pytest.raises(InputError, match="An update of perfsonar-archive replaces the roles"):
        index.latest_tick()


def test_the_systemd_unit_and_an_operators_command_have_the_same_settings(root, tmp_path):
    section = (root / "docs/guides/service.md").read_text().partition("## systemd")[2]
    (tmp_path / "meshsift.yaml").write_text(re.search(r"```yaml\n(.*?)```", section, re.DOTALL)[1])
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(re.search(r"```ini\n(.*?)```", section, re.DOTALL)[1])
    service = unit["Service"]
    environment = dict(word.split("=") for word in shlex.split(service["Environment"]))

    of_an_operator = load_settings(tmp_path / "meshsift.yaml", environment={})
    assert load_settings(tmp_path / "meshsift.yaml", environment=environment) == of_an_operator
    assert shlex.split(service["ExecStart"])[1:] == ["run", "--config", "/etc/meshsift/meshsift.yaml"]
    assert str(of_an_operator.state_dir) == f"/var/lib/{service['StateDirectory']}"
    assert f"sudo -u {service['User']} " in section


def test_both_builds_of_nccl_are_pinned_to_the_release_that_torch_needs(root):
    (of_torch,) = (Requirement(line) for line in metadata.requires("torch") if "nccl" in line)
    pins = [Requirement(line) for line in (root / "constraints.txt").read_text().splitlines() if "nccl-cu" in line]
    assert {pin.name: pin.specifier for pin in pins} == {
        "nvidia-nccl-cu12": of_torch.specifier,
        "nvidia-nccl-cu13": of_torch.specifier,
    }


def test_no_later_numba_is_accepted_than_the_one_tested(root):
    dependencies = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    (numba,) = (Requirement(line) for line in dependencies if line.startswith("numba"))
    major, minor, *_ = metadata.version("numba").split(".")
    assert f"{major}.{minor}" in numba.specifier
    assert f"{major}.{int(minor) + 1}" not in numba.specifier
