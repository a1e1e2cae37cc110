"""A thread for each named kind of work, so that none waits for another, and no tick for any."""

import threading
from collections.abc import Callable

Work = Callable[[], object]


class NamedThreads:
    """Runs at most one piece of work under each name. A thread ends as soon as it has nothing left to do."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._next_work: dict[str, Work | None] = {}  # It has a key for each thread that is running.
        self._crash: BaseException | None = None

    def start(self, name: str, work: Work) -> None:
        """Start the work. If that thread is busy, the work runs next, unless later work takes its place."""
        with self._changed:
            if name not in self._next_work:
                threading.Thread(target=self._run, args=(name,), name=name, daemon=True).start()
            self._next_work[name] = work

    def wait(self, seconds: float | None = None, prefix: str = "") -> bool:
        """Wait up to so long for the threads whose names begin with the prefix, and say whether they have ended."""

        def have_ended() -> bool:
            return not any(name.startswith(prefix) for name in self._next_work)

        with self._changed:
            return self._changed.wait_for(have_ended, seconds)

    def finish(self) -> None:
        """Wait for every thread, and raise the last exception that any work has raised."""
        self.wait()
        crash = self._crash
        self._crash = None
        if crash:
            raise crash

    def _run(self, name: str) -> None:
        while work := self._take_next(name):
            try:
                work()
            except BaseException as error:
                self._crash = error

    def _take_next(self, name: str) -> Work | None:
        """Return the thread's next work. If there is none, the thread counts as ended."""
        with self._changed:
            work = self._next_work[name]
            if work:
                self._next_work[name] = None
            else:
                del self._next_work[name]
                self._changed.notify_all()
            return work
