"""The flags of the commands by which an operator marks something: `ack`, `judge`, `accept`, `mute` and `unmute`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .options import AsJson, parse_period
from .settings import with_settings

if TYPE_CHECKING:
    from ...conf import Settings

IncidentId = Annotated[str, Argument(metavar="ID", help="An incident's id, or its first characters.")]
By = Annotated[str | None, Option(metavar="NAME", help="Who says so; this user by default.")]
Note = Annotated[str, Option(metavar="TEXT", help="A note to keep with it.")]


class TypedRuling(StrEnum):
    """A `Ruling` as it is typed on the command line, with a hyphen. The members have the same names in both."""

    REAL = "real"
    FALSE_ALARM = "false-alarm"


@with_settings()
def ack(settings: "Settings", id: IncidentId, note: Note = "", by: By = None, as_json: AsJson = False) -> None:
    """Acknowledge an incident: nothing more is sent unless it worsens or closes."""
    from ..commands.ack_and_judge import run_ack

    run_ack(settings, id, by=by, note_text=note, as_json=as_json)


@with_settings()
def judge(
    settings: "Settings",
    id: Annotated[str | None, Argument(metavar="ID", help="An incident's id, or its first characters.")] = None,
    verdict: Annotated[TypedRuling | None, Argument(help="What the incident was.")] = None,
    cause: Annotated[
        str | None, Option(metavar="NAME", help="The true cause of a real one, such as congestion, loss or other.")
    ] = None,
    place: Annotated[
        str | None,
        Option(metavar="NAME", help="Its true place: a site, a host, a router's address, AS64500, link or archive."),
    ] = None,
    missed: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="In place of ID: a site or host whose fault was not told; twice for a pair."),
    ] = None,
    metric: Annotated[
        str | None, Option(metavar="NAME", help="With --missed: delay, packet_loss or throughput.")
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="With --missed: when it began.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="With --missed: when it ended.")] = None,
    note: Note = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Say whether an incident was real and what it was, or that a fault was missed, for `evaluate --judged`."""
    from ...conf import InputError
    from ...pipeline.records.vocabulary import Ruling
    from ..commands.ack_and_judge import run_judge, run_missed

    if missed and (cause or place):
        raise InputError("--cause and --place are for an incident; --missed names the place itself")
    if missed and not id:
        period = parse_period(start, end)
        run_missed(settings, missed, metric=metric, period=period, by=by, note_text=note, as_json=as_json)
    elif id and verdict and not missed:
        run_judge(settings, id, Ruling[verdict.name], by=by, cause=cause, place=place, note_text=note, as_json=as_json)
    else:
        raise InputError("give an incident's id with real or false-alarm; or else --missed, --from and --to")


@with_settings(judges_as_service=True)
def accept(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="A standing problem's id, or its first characters.")],
    note: Note = "",
    by: By = None,
    undo: Annotated[bool, Option("--undo", help="List it again.")] = False,
    as_json: AsJson = False,
) -> None:
    """Take a standing problem off the list, until it gets worse."""
    from ..commands.accept import run_accept

    run_accept(settings, id, by=by, note_text=note, undo=undo, as_json=as_json)


@with_settings(judges_as_service=True)
def mute(
    settings: "Settings",
    site: Annotated[list[str] | None, Option(metavar="NAME", help="Links to or from this site. Repeatable.")] = None,
    host: Annotated[list[str] | None, Option(metavar="NAME", help="Links to or from this host. Repeatable.")] = None,
    src: Annotated[list[str] | None, Option(metavar="HOST", help="Links from this host.")] = None,
    dest: Annotated[list[str] | None, Option(metavar="HOST", help="Links to this host.")] = None,
    metric: Annotated[str | None, Option(metavar="NAME", help="delay, packet_loss or throughput.")] = None,
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Without it, trouble that has begun is muted too.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Until `unmute` by default.")] = None,
    length: Annotated[str | None, Option("--for", metavar="DURATION", help="In place of --to, such as 4h.")] = None,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Shown with the mute.")] = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Silence links from the next tick on. With no arguments, list the mutes."""
    from ..commands.mute import MuteRequest, list_mutes, run_mute

    if not any([site, host, src, dest, metric, start, end, length, reason]):
        list_mutes(settings, as_json=as_json)
        return
    period = parse_period(start, end)
    request = MuteRequest(
        site=site, host=host, src=src, dest=dest, metric=metric, period=period, length=length, reason=reason
    )
    run_mute(settings, request, by=by, as_json=as_json)


@with_settings()
def unmute(
    settings: "Settings",
    id: Annotated[str, Argument(metavar="ID", help="A mute's id, or its first characters.")],
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Lift a mute from the next tick on."""
    from ..commands.mute import run_unmute

    run_unmute(settings, id, by=by, as_json=as_json)
