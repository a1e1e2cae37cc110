"""An operator who does anything, in any order, to one installation on a real server."""

import io
import logging
import re
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import combinations, count, cycle
from pathlib import Path
from typing import ClassVar, NamedTuple
from unittest.mock import patch

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from meshsift.conf import InputError
from meshsift.conf.times import DAY, END_OF_TIME, HOUR, MINUTE
from meshsift.jobs.commands.ack_and_judge import run_judge
from meshsift.jobs.commands.try_archive import run_try
from meshsift.jobs.desk import actions
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.restoring import back_up, restore
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.clients.sqlite import open_database
from meshsift.pipeline.records.vocabulary import Ruling
from meshsift.pipeline.store.outbox import Outbox
from meshsift.pipeline.store.store import Store, has_store
from meshsift.pipeline.store.unsent import Unsent
from tests.support import data
from tests.support.data import change, comparable, hour
from tests.support.site import Site
from tests.support.web import ENDLESS_HEADER, Receiver, Slow

HOURS = 900  # The archive has so many.
FIRST = 28  # No tick runs before this hour.
YEAR = 8760
RETENTION_HOURS = 24
_HOURS_BETWEEN_FAULTS = 20


class PlantedFault(NamedTuple):
    """A fault on the links from one host to some others, whose names are single letters."""

    src: str
    dests: str
    hours: int
    amounts: dict
    start: int = 0


# These come in turn: a site's delay, a lone link's outage, another site's loss, and a long step on a lone link.
_KINDS = [
    PlantedFault("a", "bcd", 7, {"delay": 20}),
    PlantedFault("b", "c", 5, {"packet_loss": 1}),
    PlantedFault("c", "abd", 9, {"packet_loss": 0.05}),
    PlantedFault("d", "b", 14, {"delay": 30}),
]
FAULTS = [kind._replace(start=start) for start, kind in zip(range(30, HOURS, _HOURS_BETWEEN_FAULTS), cycle(_KINDS))]
SETTINGS = [[], ["sensitivity=1.5"], ["verdict.persistence=40m"], ["mutes=[{src: a}]"], ["links.exclude=[{src: c}]"]]
KILL_POINTS = [(Store, "commit"), (Outbox, "add"), (Unsent, "mark_sent"), (Outbox, "remove"), (Client, "bulk")]


class Killed(BaseException):
    """Like a signal, it passes every handler."""


def loaded_archive(url):
    """Return a site whose archive has all the planted faults."""
    frame = data.mesh(hours=HOURS, step=20, packet_loss=0.0)
    for fault in FAULTS:
        is_hit = (frame["src"] == fault.src) & frame["dest"].isin(list(fault.dests))
        frame = change(frame, fault.start, fault.start + fault.hours, is_hit, **fault.amounts)
    archive = Site(url, Path(tempfile.gettempdir(), "unused"))
    archive.load(frame)
    return archive


def fault_of(record):
    """Return the planted fault that an interval or incident began with."""
    return fault_at(record.start)


def fault_at(time):
    return next(fault for fault in FAULTS if hour(fault.start - 2) <= time < hour(fault.start + 18))


def contents_of(folder):
    """Return the id of each record and mark in a folder's store, with the time from which retention counts its age."""
    if not has_store(folder):
        return {}
    with closing(Store(folder)) as store:
        contents = {tick.id: tick.tick for tick in store.ticks.overlapping()}
        for record in [*store.intervals.overlapping(), *store.incidents.overlapping()]:
            contents[record.id] = END_OF_TIME if record.is_open else record.end
        return contents | {mark.id: END_OF_TIME for mark in store.marks.all()}


def ids_in_snapshot(path):
    with tempfile.TemporaryDirectory() as folder:
        restore(Path(folder), path)
        return set(contents_of(Path(folder)))


class Operating(RuleBasedStateMachine):
    """Each rule is something that an operator does, or that befalls the installation. `hour` is its clock."""

    archive = None  # The test sets this to a `loaded_archive`.
    steps: ClassVar = Counter()

    def __init__(self):
        super().__init__()
        self.cleanup = ExitStack()
        self.receiver = Receiver()
        self.cleanup.callback(self.receiver.close)
        self.hour = FIRST
        self.more = []  # The operator has chosen these settings.
        self.channels = 1
        self.verdicts = {}  # This has the note of each judgement, by the incident's id.
        self.lost = set()  # These have been lost since the last backup: "state", "index" or both.

        self.site = Site(self.archive.url, Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()), "state"))
        self.site.overrides += [override for override in self.archive.overrides if override.startswith("archive.")]
        # A lost state with other links looks like a second service, so the index is taken over, as the refusal advises.
        self.site.overrides += ["schedule.max_catch_up=4h", "results.take_over=true"]
        self.backup = self.site.folder.with_name("backup.db")
        self.trial_folder = self.site.folder.with_name("trial")
        for module in ("clock", "scheduler", "rewinding", "backfill", "trial"):
            self.cleanup.enter_context(patch(f"meshsift.jobs.service.{module}.now", self.now))

        self.held = {self.site.folder: {}, self.trial_folder: {}}  # These are their contents after the last step.
        self.output = io.StringIO()  # This is what meshsift has said during the last step.
        handler = logging.StreamHandler(self.output)
        logging.getLogger("meshsift").addHandler(handler)
        self.cleanup.callback(logging.getLogger("meshsift").removeHandler, handler)

    def now(self):
        return hour(self.hour) + 3 * MINUTE

    def teardown(self):
        self.delete("*")
        self.cleanup.close()

    def settings(self, more=None):
        """Return the settings, with a webhook for each channel. `more` takes the place of the operator's choice."""
        notify = []
        for number in range(self.channels):
            notify += [f"notify.c{number}.kind=webhook", f"notify.c{number}.url={self.receiver.url}/{number}"]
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

    def unmerged_incidents(self):
        return [incident for incident in self.site.stored("incidents") if not incident.merged_into]

    def has_ticks(self):
        return (self.site.folder / "results.db").exists() and bool(self.site.stored("ticks"))

    def run_in_trouble(self, hours, *more):
        """Run the ticks of so many hours with more settings, and return the parts that failed."""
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
            stored = self.site.stored(kind)
            assert comparable(self.site.indexed(kind)) == comparable(stored)
            for record in stored:
                if record.is_open:
                    self.check_is_not_overdue(record)
        for incident in self.site.stored("incidents"):
            if incident.id in self.verdicts:
                assert incident.judged.note == self.verdicts[incident.id]

    def check_is_not_overdue(self, record):
        """An open record must close within 8 hours of its fault's end."""
        # An incident may have come back with another planted fault, such as one on its link's way back.
        fault = fault_at(getattr(record, "spell_start", record.start))
        assert self.hour <= fault.start + fault.hours + 8, f"still open at hour {self.hour}: {record}"

    @rule(point=st.sampled_from(KILL_POINTS), calls=st.integers(0, 2), after=st.booleans())
    def get_killed(self, point, calls, after):
        """Let a method work for so many calls, and kill the service before or `after` the next."""
        self.steps["kills"] += 1
        working = getattr(*point)
        call_numbers = count(1)

        def dying(*arguments, **options):
            is_fatal = next(call_numbers) > calls
            if is_fatal and not after:
                raise Killed
            result = working(*arguments, **options)
            if is_fatal:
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
        self.held[self.site.folder] = {}

    @rule(which=st.sampled_from(["", "-incidents", "-ticks", "*"]))
    def lose_an_index(self, which):
        self.steps["lost indices"] += 1
        self.verdicts.clear()  # The state may be lost next.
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
    @rule(is_a_result_stamped_so=st.booleans())
    def run_a_year_ahead_and_rewind(self, is_a_result_stamped_so):
        self.steps["fast clocks"] += 1
        self.run(1)
        before = contents_of(self.site.folder)
        intervals = {interval.id for interval in self.site.stored()}
        if is_a_result_stamped_so:
            self.steps["results with a wrong time"] += 1
            self.archive.load(data.link(hours=1, step=60).assign(timestamp=data.at(self.hour + YEAR - 0.5)))
        assert not self.run_in_trouble(YEAR, "results.retention=300d", "levels.keep=300d")
        assert before.keys() <= contents_of(self.site.folder).keys()
        assert self.run_in_trouble(-YEAR) == {"tick"}
        rewind(self.settings(), hour(self.hour))
        assert {interval.id for interval in self.site.stored()} == intervals

    @precondition(has_ticks)
    @rule(trusts_the_clock=st.booleans())
    def run_a_year_behind(self, trusts_the_clock):
        """The operator rewinds to the true time. One who then trusts the clock removes all, and has to restore it."""
        self.steps["slow clocks"] += 1
        self.run(1)
        true_time = self.now()
        assert self.run_in_trouble(-YEAR, f"results.retention={RETENTION_HOURS}h") == {"tick"}
        self.check_nothing_is_lost(may_expire_before=true_time - RETENTION_HOURS * HOUR)
        with pytest.raises(InputError, match="the clock may be wrong"):
            rewind(self.settings(), true_time)
        if trusts_the_clock:
            before = contents_of(self.site.folder)
            rewind(self.settings(), self.now() - DAY)
            assert not self.site.stored("ticks")
            restore(self.site.folder, self.named_snapshots()[-1])
            assert before.keys() <= contents_of(self.site.folder).keys()
        self.hour += YEAR
        self.run(1)  # This fills the index again, so that a later loss of the state is not a loss of both.

    @precondition(lambda self: self.has_ticks() and self.hour < HOURS / 2)
    @rule(days=st.integers(1, 5))
    def run_for_days_with_a_retention(self, days):
        self.steps["retentions"] += 1
        for _ in range(days):
            assert not self.run_in_trouble(24, f"results.retention={RETENTION_HOURS}h")
            self.check_nothing_is_lost(may_expire_before=hour(self.hour - RETENTION_HOURS))

    @rule(is_muted_afterwards=st.booleans())
    def run_a_trial(self, is_muted_afterwards):
        """Try the service's own folder, which must be refused, and then the folder of any earlier trial."""
        self.steps["trials"] += 1

        def try_in(folder):
            settings = self.site.settings("levels.first_fill=1d")
            run_try(settings, self.site.url, insecure=False, length=DAY // 4, folder=folder, serve=False)

        if self.has_ticks():
            with pytest.raises(InputError, match="holds other results"):
                try_in(self.site.folder)
        with suppress(InputError):
            try_in(self.trial_folder)
        assert contents_of(self.trial_folder)
        if is_muted_afterwards:
            with closing(Store(self.trial_folder)) as store:
                actions.mute(store, self.site.settings(), {"site": ["A"], "reason": str(self.hour)}, "kim", [])

    @precondition(has_ticks)
    @rule()
    def fill_the_disk(self):
        self.steps["full disks"] += 1

        def full(*arguments):
            db = open_database(*arguments)
            db.execute("PRAGMA query_only = on")
            return db

        with patch("meshsift.pipeline.store.store.open_database", full):
            assert "tick" in self.run_in_trouble(1)

    @precondition(has_ticks)
    @rule(site=st.sampled_from("AC"))
    def mute_or_lift(self, site):
        self.steps["mutes"] += 1
        with closing(Store(self.site.folder)) as store:
            if muted := [record for record in store.mutes.all() if not record.lifted]:
                actions.unmute(store, self.settings(), muted[0].id, "kim")
            else:
                actions.mute(store, self.settings(), {"site": [site], "reason": str(self.hour)}, "kim", [])

    @precondition(has_ticks)
    @rule()
    def judge(self):
        self.steps["verdicts"] += 1
        self.run(1)
        if incidents := self.unmerged_incidents():
            latest = incidents[-1]
            self.verdicts[latest.id] = str(self.hour)
            run_judge(self.settings(), latest.id, Ruling.REAL, by="kim", note_text=str(self.hour), as_json=True)

    @precondition(has_ticks)
    @rule()
    def back_up_or_restore(self):
        self.steps["backups and restores"] += 1
        if self.lost == {"state", "index"}:  # Faults were then found anew, and the backup has other records of them.
            self.backup.unlink(missing_ok=True)
        self.lost.clear()
        if self.backup.exists():
            print(restore(self.site.folder, self.backup), file=self.output)
            self.backup.unlink()
        else:
            back_up(self.site.folder, self.backup)

    def named_snapshots(self):
        return [Path(name) for name in re.findall(r"/\S+-before-\w+\.db", self.output.getvalue())]

    def delete(self, which):
        """Delete the results index whose name ends so, or with "*", those of intervals, incidents and ticks."""
        endings = ["", "-incidents", "-ticks"] if which == "*" else [which]
        for ending in endings:
            self.site.client.request("DELETE", f"/{self.site.name}{ending}", ignore_unavailable="true")

    @invariant()
    def nothing_is_gone_but_what_has_expired_or_is_in_a_named_snapshot(self):
        self.check_nothing_is_lost()

    def check_nothing_is_lost(self, may_expire_before=0):
        for folder, before in self.held.items():
            self.held[folder] = contents_of(folder)
            gone = {id for id, end in before.items() if id not in self.held[folder] and end >= may_expire_before}
            for snapshot in self.named_snapshots() if gone else []:
                gone -= ids_in_snapshot(snapshot)
            assert not gone, self.output.getvalue()
        self.output.seek(0)
        self.output.truncate()

    @invariant()
    def one_record_for_each_fault(self):
        intervals_by_fault = Counter((interval.series, fault_of(interval).start) for interval in self.site.stored())
        assert max(intervals_by_fault.values(), default=1) == 1
        incidents = self.unmerged_incidents()
        for one, other in combinations((incident for incident in incidents if not incident.is_lone), 2):
            assert fault_of(one) != fault_of(other), (one, other)
        for one, other in combinations((incident for incident in incidents if incident.is_open), 2):
            assert not [link for link in one.links if link in other.links], (one, other)

    @invariant()
    def each_channel_hears_opened_first(self):
        heard = set()
        for request, message in zip(self.receiver.requests, self.receiver.documents(), strict=True):
            incidents = message.get("incidents") or [message["incident"]]
            about = {(request.path, incident["id"]) for incident in incidents}
            assert message["event"] in ("opened", "digest") or about <= heard
            heard |= about
