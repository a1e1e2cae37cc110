"""Expands pSConfig templates to the tests that they plan.

A template's task names a test and a group. The test runs once for each member of the group, which is a pair of
addresses or a single one. All tasks are counted before any is expanded, so that too many tests are refused at once.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ....conf import InputError
from ....conf.times import SECOND
from ...measurements.duty import Duty
from ...measurements.planned import LATENCY, THROUGHPUT, PlannedTest
from ...records.series import RTT, UDP
from .addresses import AddressBook, Endpoint, Undecidable
from .bounds import Allowance, parse_json
from .groups import Members
from .template import VARIABLE_MARK, Schedule, Spec, Task, Template, Test, checked_templates, entry_of, quoted

MOST_TESTS = 1_000_000  # of all the templates at one place
_MOST_STEPS = 1_000_000  # to pick their addresses; a step takes about a microsecond
_CHARACTERS_OF_A_STEP = 16
_FIRST_ADDRESS = "{% address[0] %}"
_ADDRESS_VARIABLE = re.compile(r"\{%\s*address\[([0-9])\]\s*%\}")
_FLIP_VARIABLE = re.compile(r"\{%\s*flip\s*%\}")
_DEFAULT_PACKET_COUNT = 600
_DEFAULT_PACKET_INTERVAL = 0.1  # seconds
_NO_SCHEDULE = Schedule()


class _ResolvedTask(NamedTuple):
    """A task with the entries that it names."""

    name: str
    task: Task
    test: Test
    schedule: Schedule
    members: Members


def _repeat(test: Test, schedule: Schedule) -> int | None:
    """Return the usual ms between a task's results, or None if it does not say."""
    if test.type == LATENCY:  # it runs without a pause, and reports after each batch of packets
        packets = test.spec.packet_count or _DEFAULT_PACKET_COUNT
        interval = test.spec.packet_interval or _DEFAULT_PACKET_INTERVAL
        return max(round(packets * interval * SECOND), 1)
    if schedule.repeat_cron:
        return schedule.repeat_cron.usual_gap
    return schedule.repeat


def _duty(test: Test, schedule: Schedule) -> Duty | None:
    """Return when a task is meant to run, or None if it always is."""
    duty = Duty()
    if test.type != LATENCY:
        duty = replace(duty, cron=schedule.repeat_cron)
    if schedule.start is not None:
        duty = replace(duty, start=schedule.start)
    if schedule.until is not None:
        duty = replace(duty, until=schedule.until)
    return None if duty == Duty() else duty


def _is_on(switch: bool | str, is_flipped: bool) -> bool:
    """Return a yes or no of a spec. `{% flip %}` says whether the other end had to schedule the test."""
    if isinstance(switch, bool):
        return switch
    if _FLIP_VARIABLE.fullmatch(switch):
        return is_flipped
    raise Undecidable


def _variant(test: Test) -> str:
    """Return what sets this test's links apart from others between the same hosts, as a link's key has it."""
    if test.type == RTT:
        return RTT
    if test.type == THROUGHPUT and _is_on(test.spec.udp, is_flipped=False):
        return UDP
    return ""


def _end_numbered(number: int, ends: list[Endpoint]) -> Endpoint:
    if number >= len(ends):
        raise InputError(f"uses address[{number}], which the members of its group do not have")
    return ends[number]


def _filled(text: str, ends: list[Endpoint], work: Allowance) -> str:
    """Put the member's addresses in place of `{% address[N] %}`. Any other variable is Undecidable."""
    if only_variable := _ADDRESS_VARIABLE.fullmatch(text):
        return _end_numbered(int(only_variable[1]), ends).address
    filled = _ADDRESS_VARIABLE.sub(lambda variable: _end_numbered(int(variable[1]), ends).address, text)
    work.use((len(text) + len(filled)) // _CHARACTERS_OF_A_STEP)
    if VARIABLE_MARK in filled:
        raise Undecidable
    return filled


def _sender_and_receiver(spec: Spec, ends: list[Endpoint], is_flipped: bool, work: Allowance) -> tuple[str, str]:
    """Return the hosts of one member's test, with "" for one that is not given. In a reverse test, `dest` sends."""
    default_source = _FIRST_ADDRESS if len(ends) > 1 else ""
    source = _filled(default_source if spec.source is None else spec.source, ends, work)
    dest = _filled(spec.dest, ends, work)
    if _is_on(spec.reverse, is_flipped):
        return dest, source
    return source, dest


def _tests_of_task(resolved: _ResolvedTask, work: Allowance) -> list[PlannedTest]:
    """Return a task's tests. A member has one only if an agent at one of its ends is there to schedule it."""
    test = resolved.test
    repeat = _repeat(test, resolved.schedule)
    duty = _duty(test, resolved.schedule)
    variant = _variant(test)

    planned = []
    for ends in resolved.members:
        usual_agent = _end_numbered(resolved.task.scheduled_by, ends).agent
        agent = usual_agent or ends[0].agent or ends[-1].agent
        if not agent:
            continue
        src, dest = _sender_and_receiver(test.spec, ends, is_flipped=not usual_agent, work=work)
        if not (src and dest):
            continue
        site_of = {end.address: end.site for end in ends}
        planned.append(
            PlannedTest(
                task=resolved.name,
                type=test.type,
                src=src,
                dest=dest,
                ip_version=test.spec.ip_version,
                variant=variant,
                repeat=repeat,
                src_site=site_of.get(src),
                dest_site=site_of.get(dest),
                agent=agent,
                duty=duty,
            )
        )
    return planned


class _Expansion:
    """Expands the templates of one place, within one allowance of work."""

    def __init__(self) -> None:
        self.skipped = 0  # tasks that are undecidable
        self._work = Allowance(_MOST_STEPS, f"takes over {_MOST_STEPS:,} steps to pick its addresses")

    def tests_of(self, templates: list[Template]) -> list[PlannedTest]:
        tasks = []
        for template in templates:
            tasks += self._resolved_tasks(template)
        most_tests = sum(task.members.most for task in tasks)
        if most_tests > MOST_TESTS:
            raise InputError(f"plans up to {most_tests:,} tests, where at most {MOST_TESTS:,} are read")

        tests = []
        for task in tasks:
            with self._working_on(task.name):
                tests += _tests_of_task(task, self._work)
        return tests

    def _resolved_tasks(self, template: Template) -> list[_ResolvedTask]:
        """Return the tasks that are neither disabled nor undecidable."""
        addresses = AddressBook(template, self._work)
        members_by_group: dict[str, Members] = {}
        resolved = []
        for name, task in template.tasks.items():
            if task.disabled:
                continue
            with self._working_on(name):
                test = entry_of(template.tests, task.test, "tests")
                schedule = _NO_SCHEDULE
                if task.schedule is not None:
                    schedule = entry_of(template.schedules, task.schedule, "schedules")
                if task.group not in members_by_group:
                    group = entry_of(template.groups, task.group, "groups")
                    self._work.use(len(group.addresses + group.a_addresses + group.b_addresses) + len(group.excludes))
                    members_by_group[task.group] = Members(group, addresses, self._work)
                resolved.append(_ResolvedTask(name, task, test, schedule, members_by_group[task.group]))
        return resolved

    @contextmanager
    def _working_on(self, task_name: str) -> Iterator[None]:
        """Count the task as skipped if the block finds it undecidable, and name it in any refusal."""
        try:
            yield
        except Undecidable:
            self.skipped += 1
        except InputError as error:
            raise InputError(f"has a task {quoted(task_name)} that {error}") from None


def read_templates(text: str) -> tuple[list[PlannedTest], int]:
    """Return the tests in what `with_includes` gives, and the number of tasks that could not be expanded."""
    expansion = _Expansion()
    tests = expansion.tests_of(checked_templates(parse_json(text)))
    return tests, expansion.skipped
