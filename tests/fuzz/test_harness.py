"""The harness notices each way in which an input can fail."""

import pytest
from hypothesis import strategies as st

from meshsift.conf import InputError
from tests.fuzz.harness import MEGABYTE, OverTheCap, Target, check, is_accepted, search


def refuse_odd_numbers(number):
    if number % 2:
        raise InputError("odd")


def fail_in_two_ways(number):
    if number % 2:
        raise KeyError(number)
    raise TypeError(number)


def spin_and_swallow_errors(_):
    while True:
        try:
            sum(range(1000))
        except Exception:
            continue


def hoard_memory(_):
    hoard = []
    for _ in range(2000):
        hoard.append(b"x" * MEGABYTE)


def test_results_and_clear_errors_pass():
    findings = check(Target(st.integers(), refuse_odd_numbers), examples=30)
    assert 0 < findings.refused < findings.inputs


def test_any_other_error_fails_the_check():
    with pytest.raises(AssertionError, match=r"KeyError at tests/fuzz/test_harness\.py"):
        check(Target(st.integers(), fail_in_two_ways), examples=10)


def test_a_search_goes_on_after_a_failure_and_lists_each_kind_once():
    findings = search(Target(st.integers(0, 9), fail_in_two_ways), seconds=1)
    assert sorted(type(failure.error).__name__ for failure in findings.failures.values()) == ["KeyError", "TypeError"]


def test_an_endless_loop_is_stopped():
    with pytest.raises(OverTheCap, match="CPU time"):
        is_accepted(Target(st.none(), spin_and_swallow_errors, cpu_seconds=0.1), None)


def test_an_input_that_takes_much_memory_is_stopped():
    with pytest.raises(OverTheCap, match="memory"):
        is_accepted(Target(st.none(), hoard_memory, megabytes=20), None)
