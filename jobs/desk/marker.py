"""The actions of a user of the pages or the API. Each is checked against that user's role first."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...conf import Settings
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.mutes import MuteRecord
from ...pipeline.records.problems import Problem
from ...pipeline.records.vocabulary import Ruling
from . import actions
from .desk import Desk, open_desk
from .permissions import Permissions
from .records import stored_problem
from .true_answers import cause_called, true_place_called


class Marker:
    """Sets marks in the name of one user."""

    def __init__(self, desk: Desk, user: str) -> None:
        self._desk = desk
        self._user = user
        self._permissions = Permissions(user, desk.settings, desk.links)
        self._permissions.require_any_mark()
        self._store = desk.require_store()

    def acknowledge(self, id: str, note: str, spell: int | None) -> Incident:
        self._permissions.require_party(actions.whole_incident(self._store, id).parties)
        return actions.acknowledge(self._store, self._desk.settings, id, self._user, note, spell)

    def judge(self, id: str, verdict: Ruling, note: str, cause: str | None, place: str | None) -> Incident:
        incident = actions.whole_incident(self._store, id)
        self._permissions.require_party(incident.parties)
        true_cause = cause_called(cause)
        true_place = true_place_called(place, incident, self._desk.links)
        return actions.judge(self._store, id, verdict, self._user, note, true_cause, true_place)

    def accept(self, id: str, note: str, undo: bool) -> Problem:
        self._permissions.require_party(stored_problem(self._store, id).parties)
        return actions.accept(self._store, id, self._user, note, undo)

    def mute(self, fields: Json) -> actions.NewMute:
        self._permissions.require_mute(actions.parse_mute(fields))
        return actions.mute(self._store, self._desk.settings, fields, self._user, self._desk.links.watched)

    def unmute(self, id: str) -> MuteRecord:
        self._permissions.require_mute(actions.unlifted_mute_called(self._store, id).mute)
        return actions.unmute(self._store, self._desk.settings, id, self._user)


@contextmanager
def marking_as(user: str, settings: Settings, mesh: Mesh | None) -> Iterator[Marker]:
    with open_desk(settings, mesh) as desk:
        yield Marker(desk, user)
