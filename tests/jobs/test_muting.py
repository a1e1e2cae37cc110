"""`meshsift mute` and `unmute`; and what `status` and `explain` know of the service."""

import json
import shutil
import subprocess
from contextlib import closing

from meshsift.conf.times import now
from meshsift.jobs.commands.arguments import AskedPeriod
from meshsift.jobs.commands.mute import MuteRequest, list_mutes, run_mute
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import HOSTILE, at, cli, hour, wait_for


def of_a(receiver):
    return [each["event"] for each in receiver.documents() if each["incident"]["suspects"]]


def test_a_mute_works_from_the_next_tick_outlives_the_state_and_is_lifted(watched, receiver, capsys):
    watched.tick(29)
    made = cli("mute", "--site", "a", "--for", "4h", "--reason", HOSTILE[3], "--by", "kim", *watched.flags())
    assert "6 links" in made.stdout
    shutil.rmtree(watched.folder)
    for number in (30, 31, 32):
        watched.tick(number)
    assert (of_a(receiver), {x.muted for x in watched.stored() if x.src == "a"}) == ([], {HOSTILE[3]})
    list_mutes(watched.settings("mutes=[{host: q, reason: fixed}]"), as_json=True)
    fixed, mute = json.loads(capsys.readouterr().out)
    assert (fixed["reason"], mute["by"], abs(data.parse_time(mute["end"]) - now() - 4 * data.HOUR) < 120_000) == (
        "fixed",
        "kim",
        True,
    )
    assert cli("unmute", mute["id"][:4], *watched.flags()).returncode == 0
    watched.tick(33)
    assert (of_a(receiver), cli("mute", *watched.flags()).stdout) == (["opened"], "No mutes.\n")


def test_trouble_that_outlasts_a_mute_is_told_again(watched, receiver):
    watched.tick(31)
    run_mute(watched.settings(), MuteRequest(site=["A"], reason="works", period=AskedPeriod(end=hour(33))), by="kim")
    for number in (32, 33):
        watched.tick(number)
    assert (of_a(receiver), [x.closed_reason for x in watched.stored("incidents") if x.suspects]) == (
        ["opened"],
        ["muted"],
    )
    watched.tick(34)
    watched.tick(35)
    assert (of_a(receiver), len({each["key"] for each in receiver.documents()})) == (
        ["opened"] * 2,
        len(receiver.requests),
    )


def test_a_mute_that_matches_no_link_says_so(watched):
    watched.tick(29)
    wrong = cli("mute", "--host", "aa", "--from", at(30), "--to", at(31), *watched.flags())
    assert (wrong.returncode, "matches no link: there is no host 'aa'; the nearest are a" in wrong.stderr) == (2, True)


def test_status_is_true_of_a_service_that_has_exited_and_the_desk_uses_its_settings(site):
    recent = now() // data.HOUR * data.HOUR - 30 * data.HOUR
    frame = data.link(hours=31, step=5)
    site.load(frame.assign(timestamp=frame["timestamp"] + data.pd.Timedelta(milliseconds=recent - data.START)))
    command = [*data.COMMAND, "run", "--preset", "prompt", *site.daemon_flags("health.port=null")]
    with subprocess.Popen(command) as service:
        try:
            wait_for(lambda: (site.folder / "results.db").exists() and site.stored("ticks"))
            alive = cli("status", *site.flags())
        finally:
            service.terminate()
    gone, why = cli("status", *site.flags()), cli("explain", "a", "b", "--json", *site.flags())
    assert (alive.returncode, gone.returncode, "no service is running" in gone.stdout) == (0, 1, True)
    assert (json.loads(why.stdout)["tick"], json.loads(why.stdout)["replayed"]) == (
        site.stored("ticks")[-1]["tick"],
        False,
    )


def test_after_detect_has_stored_a_mesh_without_sites_its_hosts_count_as_sites(tmp_path):
    frame = data.mesh("abcde", hours=38, step=10).drop(columns=["src_site", "dest_site"])
    frame = data.change(frame, 30, 36, (frame["src"] == "a") & (frame["dest"] <= "c"), delay=15)
    frame = data.change(frame, 32, 36, (frame["src"] == "a") & (frame["dest"] > "c"), delay=15)
    frame.drop(columns="h").to_parquet(tmp_path / "mesh.parquet")
    flags = data.flags(f"state_dir={tmp_path}", "mlflow.enabled=false")
    assert cli("detect", tmp_path / "mesh.parquet", "--store", *flags).returncode == 0

    with closing(Store(tmp_path)) as store:
        assert any(incident.merged_into for incident in store.incidents.overlapping())
    assert "host a, until it is lifted; 8 links" in cli("mute", "--site", "a", *flags).stdout
    assert "there is no site 'nowhere'" in cli("mute", "--site", "nowhere", *flags).stderr
