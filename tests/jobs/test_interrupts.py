"""Ctrl-C and SIGTERM stop a command wherever they find it. Each case has a process of its own, which signals itself."""

import signal
import subprocess
import sys
from textwrap import dedent, indent

import pytest

from tests.support import data

_LONGEST_WAIT_SECONDS = 120  # Only a lost interrupt waits so long.

_PRELUDE = """
import signal, time
from meshsift.jobs.commands.interrupts import interrupted_by_ctrl_c, until_stopped, wait_for_interrupt

signal.signal(signal.SIGINT, signal.default_int_handler)
"""

_WAYS_TO_DROP_AN_INTERRUPT = {
    "a finalizer": """
        class Finalized:
            def __del__(self):
                signal.raise_signal(SIGNAL)
        Finalized()
    """,
    "a callback of C": """
        import ctypes
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(SIGNAL))()
    """,
    "a library that catches everything": """
        try:
            signal.raise_signal(SIGNAL)
        except BaseException:
            pass
    """,
}


def run_python(source):
    command = [sys.executable, "-c", _PRELUDE + dedent(source)]
    return subprocess.run(command, capture_output=True, text=True, timeout=_LONGEST_WAIT_SECONDS)


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("dropped_by", _WAYS_TO_DROP_AN_INTERRUPT)
def test_an_interrupt_that_is_dropped_still_stops_the_pages(dropped_by, signal_number):
    dropping = indent(dedent(_WAYS_TO_DROP_AN_INTERRUPT[dropped_by]), "    ")
    done = run_python(f"SIGNAL = {signal_number:d}\nwith until_stopped():{dropping}    wait_for_interrupt()")
    assert (done.returncode, done.stderr) == (0, "")


def test_no_repeat_cuts_a_clean_up_short_or_comes_after_the_block():
    done = run_python("""
        with until_stopped():
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                time.sleep(0.1)
                print("cleaned up")
        time.sleep(0.1)
        print("ended")
    """)
    assert done.stdout.splitlines() == ["cleaned up", "ended"]


def test_a_second_ctrl_c_during_the_exit_starts_no_repeats():
    done = run_python("""
        with until_stopped():
            signal.raise_signal(signal.SIGINT)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            print(signal.getitimer(signal.ITIMER_REAL))
    """)
    assert (done.returncode, done.stdout) == (0, "(0.0, 0.0)\n")


def test_a_background_job_goes_on_ignoring_ctrl_c():
    done = run_python("""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with interrupted_by_ctrl_c():
            signal.raise_signal(signal.SIGINT)
            print("went on")
    """)
    assert done.stdout == "went on\n"


def test_another_error_of_a_finalizer_is_still_printed():
    done = run_python("""
        class Broken:
            def __del__(self):
                raise ValueError("a bug")
        with interrupted_by_ctrl_c():
            Broken()
    """)
    assert "ValueError: a bug" in done.stderr


def test_ctrl_c_while_a_kernel_loads_stops_the_command_without_a_crash(tmp_path):
    """Ctrl-C comes each time that LLVM asks for a kernel's machine code. Without that code, the kernel would crash."""
    data.mesh(hours=24 * 7, step=20).to_parquet(tmp_path / "mesh.parquet")
    done = run_python(f"""
        import sys
        from llvmlite.binding import ExecutionEngine
        from meshsift.jobs.cli import main

        find_module = ExecutionEngine._find_module_ptr

        def find_module_under_ctrl_c(engine, pointer):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                print("it was raised in the callback")
                raise
            return find_module(engine, pointer)

        ExecutionEngine._find_module_ptr = find_module_under_ctrl_c
        sys.argv = ["meshsift", "detect", {str(tmp_path / "mesh.parquet")!r}, "--set", "threads=1"]
        main()
    """)
    assert (done.returncode, done.stdout) == (130, "")
    assert "Traceback" not in done.stderr


def test_ctrl_c_while_a_kernel_runs_comes_out_as_an_interrupt():
    """Python notices the signal when the kernel calls back to return its arrays. An error there would spoil them."""
    done = run_python("""
        import ctypes
        import numba, numpy

        send_signal = ctypes.CDLL(None)["raise"]
        send_signal.argtypes = [ctypes.c_int]

        @numba.njit
        def signalled_kernel(signal_number):
            send_signal(signal_number)
            return numpy.ones(2), numpy.zeros(2)

        with until_stopped():
            signalled_kernel(signal.SIGINT.value)
            wait_for_interrupt()
    """)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_backfills_workers_leave_ctrl_c_to_the_command():
    done = run_python("""
        import os
        from distributed import Client
        from meshsift.jobs.service.workers import _local_cluster

        with _local_cluster(1) as cluster, Client(cluster) as client:
            worker = client.submit(os.getpid, pure=False).result()
            os.kill(worker, signal.SIGINT)
            client.submit(time.sleep, 0.5).result()
            print("it is the same worker:", client.submit(os.getpid, pure=False).result() == worker)
        print("blocked here:", signal.pthread_sigmask(signal.SIG_BLOCK, []))
    """)
    assert done.stdout.splitlines() == ["it is the same worker: True", "blocked here: set()"]
