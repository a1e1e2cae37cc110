"""An operator who does anything, in any order, to one installation on a real server."""

import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import combinations
from pathlib import Path
from typing import ClassVar
from unittest.mock import patch

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from meshsift.conf.times import MINUTE
from meshsift.jobs.commands.marking import run_mark
from meshsift.jobs.desk import actions
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.clients.sqlite import open_database
from meshsift.pipeline.store.outbox import Outbox
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.store.unsent import Unsent
from tests.support import data
from tests.support.data import change, comparable, hour
from tests.support.site import Site
from tests.support.web import ENDLESS_HEADER, Receiver, Slow

HOURS, FIRST, YEAR = 900, 28, 8760
# Every 20 hours, in turn: a site's delay, a lone link's outage, another site's loss, a long lone step.
_KINDS = [
    ("a", "bcd", 7, {"delay": 20}),
    ("b", "c", 5, {"packet_loss": 1}),
    ("c", "abd", 9, {"packet_loss": 0.05}),
    ("d", "b", 14, {"delay": 30}),
]
CYCLE = 20 * len(_KINDS)
FAULTS = [(start, *_KINDS[number % 4]) for number, start in enumerate(range(30, HOURS, 20))]
SETTINGS = [[], ["sensitivity=1.5"], ["verdict.persistence=40m"], ["mutes=[{src: a}]"], ["links.exclude=[{src: c}]"]]
KILL_POINTS = [(Store, "commit"), (Outbox, "add"), (Unsent, "mark_sent"), (Outbox, "remove"), (Client, "bulk")]


class Killed(BaseException):
    """Like a signal, it passes every handler."""


def loaded_archive(url):
    frame = data.mesh(hours=HOURS, step=20, packet_loss=0.0)
    for start, src, dests, length, amounts in FAULTS:
        frame = change(frame, start, start + length, (frame["src"] == src) & frame["dest"].isin([*dests]), **amounts)
    archive = Site(url, Path(tempfile.gettempdir(), "unused"))
    archive.load(frame)
    return archive


def fault_of(record):
    return next(each for each in FAULTS if hour(each[0] - 2) <= record.start < hour(each[0] + 18))


class Operating(RuleBasedStateMachine):
    archive = None
    steps: ClassVar = Counter()

    def __init__(self):
        super().__init__()
        self.cleanup, self.receiver, self.hour, self.more, self.channels = ExitStack(), Receiver(), FIRST, [], 1
        self.site = Site(self.archive.url, Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()), "state"))
        self.site.overrides += [each for each in self.archive.overrides if each.startswith("archive.")]
        # A lost state with other links looks like a second service, so the index is taken over, as the refusal advises.
        self.site.overrides += ["schedule.max_catch_up=4h", "results.take_over=true"]
        self.cleanup.callback(self.receiver.close)
        self.backup, self.verdicts, self.lost = self.site.folder.with_name("backup"), {}, set()
        for module in ("clock", "scheduler", "rewinding", "backfill"):
            self.cleanup.enter_context(
                patch(f"meshsift.jobs.service.{module}.now", lambda: hour(self.hour) + 3 * MINUTE)
            )

    def teardown(self):
        self.delete("*")
        self.cleanup.close()

    def settings(self, more=None):
        notify = [
            f"notify.c{n}.{key}"
            for n in range(self.channels)
            for key in ("kind=webhook", f"url={self.receiver.url}/{n}")
        ]
        return self.site.settings(*notify, *(self.more if more is None else more))

    def run(self, hours):
        self.hour = min(self.hour + hours, HOURS)
        with Service(self.settings()) as service:
            service.deliver(caught_up=service.try_to_catch_up(hour(self.hour)))
            assert service.failures.by_part() == {}
            self.check_health(service)

    def check_health(self, service):
        assert health_report(service)["status"] == "ok"
        service.ticker.progressed_at -= 3 * 3600
        assert health_report(service)["status"] == "failing"

    def has_ticks(self):
        return (self.site.folder / "results.db").exists() and bool(self.site.stored("ticks"))

    def run_in_trouble(self, hours, *more):
        """Returns the parts that failed."""
        self.hour += hours
        with Service(self.settings([*self.more, *more])) as service:
            service.deliver(caught_up=service.try_to_catch_up(hour(self.hour)))
            return service.failures.by_part().keys()

    @rule()
    def tick(self):
        self.tick_after_a_stop(1)

    @rule(hours=st.sampled_from([2, 3, 9, 22]))
    def tick_after_a_stop(self, hours):
        self.steps["ticks and stops"] += 1
        self.run(hours)
        for kind in ("intervals", "incidents"):
            stored, indexed = self.site.stored(kind), self.site.indexed(kind)
            assert comparable(indexed) == comparable(stored)
            for record in (each for each in stored if each.is_open):
                start, _, _, length, _ = fault_of(record)
                # The same fault comes again each cycle, and may reopen its incident.
                start += (self.hour - start) // CYCLE * CYCLE * bool(getattr(record, "recurrences", 0))
                assert self.hour <= start + length + 8, f"still open at hour {self.hour}: {record}"
        assert all(x.judged.note == self.verdicts[x.id] for x in stored if x.id in self.verdicts)

    @rule(point=st.sampled_from(KILL_POINTS), calls=st.integers(0, 2), after=st.booleans())
    def get_killed(self, point, calls, after):
        self.steps["kills"] += 1
        working, made = getattr(*point), []

        def dying(*arguments, **options):
            made.append(1)
            if len(made) > calls and not after:
                raise Killed
            result = working(*arguments, **options)
            if len(made) > calls:
                raise Killed
            return result

        with patch.object(*point, dying), suppress(Killed):
            self.run(2)

    @rule(back=st.integers(1, 30), short=st.sampled_from([0, 0, 2, 10]), more=st.sampled_from(SETTINGS[:3]))
    def run_a_backfill(self, back, short, more):
        self.steps["backfills"] += 1
        end = max(self.hour - short, FIRST)
        backfill(self.settings(more), hour(max(end - back, FIRST)), hour(end), 1)

    @rule(more=st.sampled_from(SETTINGS))
    def change_settings(self, more):
        self.steps["changes of settings"] += 1
        self.more = more

    @precondition(lambda self: self.channels < 3)
    @rule()
    def add_a_channel(self):
        self.steps["new channels"] += 1
        self.channels += 1

    @rule()
    def lose_the_state(self):
        self.steps["lost states"] += 1
        shutil.rmtree(self.site.folder, ignore_errors=True)
        self.lost.add("state")

    @rule(which=st.sampled_from(["", "-incidents", "-ticks", "*"]))
    def lose_an_index(self, which):
        self.steps["lost indices"] += 1
        self.verdicts.clear()  # the state may be lost next
        self.delete(which)
        self.lost.add("index")

    @precondition(has_ticks)
    @rule(peer=st.sampled_from(["notify.c0", "results"]), start=st.sampled_from([b"", ENDLESS_HEADER]))
    def meet_a_slow_peer(self, peer, start):
        self.steps["slow peers"] += 1
        with closing(Slow(start)) as slow:
            assert self.run_in_trouble(1, f"{peer}.url={slow.url}", f"{peer}.timeout=0.2s") <= {peer}
        assert self.site.stored("ticks")[-1]["tick"] == data.at(self.hour)

    @precondition(has_ticks)
    @rule()
    def run_a_year_ahead_and_rewind(self):
        self.steps["jumps of the clock"] += 1
        self.run(1)
        before = {each.id for each in self.site.stored()}
        assert not self.run_in_trouble(YEAR, "results.retention=300d")
        assert self.run_in_trouble(-YEAR) == {"tick"}
        rewind(self.settings(), hour(self.hour))
        assert {each.id for each in self.site.stored()} == before

    @precondition(has_ticks)
    @rule()
    def fill_the_disk(self):
        self.steps["full disks"] += 1

        def full(*arguments):
            (db := open_database(*arguments)).execute("PRAGMA query_only = on")
            return db

        with patch("meshsift.pipeline.store.store.open_database", full):
            assert "tick" in self.run_in_trouble(1)

    @precondition(has_ticks)
    @rule(site=st.sampled_from("AC"))
    def mute_or_lift(self, site):
        self.steps["mutes"] += 1
        with closing(Store(self.site.folder)) as store:
            if muted := [each for each in store.mutes.all() if not each.lifted]:
                actions.unmute(store, self.settings(), muted[0].id, "kim")
            else:
                actions.mute(store, self.settings(), {"site": [site], "reason": str(self.hour)}, "kim", [])

    @precondition(has_ticks)
    @rule()
    def judge(self):
        self.steps["verdicts"] += 1
        self.run(1)
        for each in [each for each in self.site.stored("incidents") if not each.merged_into][-1:]:
            self.verdicts[each.id] = str(self.hour)
            run_mark(self.settings(), each.id, "real", "kim", str(self.hour), True)

    @precondition(has_ticks)
    @rule()
    def back_up_or_restore(self):
        self.steps["backups and restores"] += 1
        if self.lost == {"state", "index"}:  # faults were then found anew, and the backup has other records of them
            shutil.rmtree(self.backup, ignore_errors=True)
        self.lost.clear()
        if self.backup.exists():
            shutil.rmtree(self.site.folder)
            self.backup.rename(self.site.folder)
        else:
            shutil.copytree(self.site.folder, self.backup)

    def delete(self, which):
        for ending in ("", "-incidents", "-ticks") if which == "*" else [which]:
            self.site.client.request("DELETE", f"/{self.site.name}{ending}", ignore_unavailable="true")

    @invariant()
    def one_record_for_each_fault(self):
        intervals = self.site.stored()
        assert max(Counter((each.series, fault_of(each)[0]) for each in intervals).values(), default=1) == 1
        incidents = [each for each in self.site.stored("incidents") if not each.merged_into]
        for one, other in combinations((each for each in incidents if not each.is_lone), 2):
            assert fault_of(one) != fault_of(other), (one, other)
        for one, other in combinations((each for each in incidents if each.is_open), 2):
            assert not [link for link in one.links if link in other.links], (one, other)

    @invariant()
    def each_channel_hears_opened_first(self):
        heard = set()
        for request, message in zip(self.receiver.requests, self.receiver.documents(), strict=True):
            about = {(request.path, each["id"]) for each in message.get("incidents") or [message["incident"]]}
            assert message["event"] in ("opened", "digest") or about <= heard
            heard |= about
