"""Work for other systems. Each has a thread of its own, so that none waits for another, and no tick for any."""

import threading
from collections.abc import Callable


class Errands:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._next: dict[str, Callable[[], object] | None] = {}  # for each part whose thread runs
        self._crash: BaseException | None = None

    def start(self, part: str, work: Callable[[], object]) -> None:
        """While the part is busy, the latest work that is given for it runs next."""
        with self._changed:
            if part not in self._next:
                threading.Thread(target=self._run, args=(part,), name=part, daemon=True).start()
            self._next[part] = work

    def _take(self, part: str) -> Callable[[], object] | None:
        with self._changed:
            work, self._next[part] = self._next[part], None
            if not work:
                del self._next[part]
                self._changed.notify_all()
            return work

    def _run(self, part: str) -> None:
        while work := self._take(part):
            try:
                work()
            except BaseException as error:
                self._crash = error

    def are_done(self, seconds: float | None = None, prefix: str = "") -> bool:
        """Waits that long for the parts whose names begin so."""
        with self._changed:
            return self._changed.wait_for(lambda: not any(each.startswith(prefix) for each in self._next), seconds)

    def finish(self) -> None:
        """Wait for all, and raise what any has raised."""
        self.are_done()
        crash, self._crash = self._crash, None
        if crash:
            raise crash
