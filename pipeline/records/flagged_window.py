"""A window that one of the service's studies has flagged, as it is stored, indexed and served."""

from dataclasses import dataclass
from typing import Self

from ...conf.times import iso
from .encoding import Json, field_names
from .record import SCHEMA_VERSION
from .study import StudyWindow

# These are the fields of a stored window, in their order.
FLAGGED_WINDOW_FIELDS = (
    *("id", "schema_version", "study", "sites", "hosts", "start", "end", "detected_at", "updated_at"),
    *("leading_feature", *field_names(StudyWindow), "engine", "device", "run_id"),
)


@dataclass(frozen=True, kw_only=True)
class FlaggedWindow:
    """A study's window, with the study that it belongs to. Nothing but its `run_id` changes once it is stored."""

    id: str
    study: str  # This is the study's name in the settings.
    sites: list[str]  # These and the hosts are the studied place, as the measurements name it.
    hosts: list[str]
    engine: str | None  # This trained the network, on that device.
    device: str | None
    window: StudyWindow
    run_id: str | None = None

    @property
    def start(self) -> int:
        return self.window.subject_start

    @property
    def end(self) -> int:
        return self.window.subject_end

    @property
    def updated_at(self) -> int:
        """The tick that it belongs to, however much later it was studied."""
        return self.end

    @property
    def leading_feature(self) -> str | None:
        """The series in which the change shows most."""
        importances = self.window.importances
        return importances[0].feature if importances else None

    def to_json(self) -> Json:
        """Return the window's own fields, and the times under which every kind of result is searched."""
        return {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            "study": self.study,
            "sites": self.sites,
            "hosts": self.hosts,
            "start": iso(self.start),
            "end": iso(self.end),
            "detected_at": iso(self.updated_at),
            "updated_at": iso(self.updated_at),
            "leading_feature": self.leading_feature,
            **self.window.to_json(),
            "engine": self.engine,
            "device": self.device,
            "run_id": self.run_id,
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            id=stored["id"],
            study=stored["study"],
            sites=stored["sites"],
            hosts=stored["hosts"],
            engine=stored["engine"],
            device=stored["device"],
            window=StudyWindow.from_json(stored),
            run_id=stored["run_id"],
        )
