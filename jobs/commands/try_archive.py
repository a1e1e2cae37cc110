"""`meshsift try` replays an archive's last weeks, shows what is wrong, and writes settings to keep watching with."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from ...conf import InputError, ServiceError, Settings
from ...conf.connections import Archive, Mlflow, Results
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.record import Record
from ...pipeline.sources.archive.finding import find_archive
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.snapshot_folder import Reason
from ..pages.app import make_app
from ..pages.server import serving
from ..service import removal
from ..service.trial import Trial, open_trial
from ..service.workspace import Job, Workspace
from .interrupts import until_stopped, wait_for_interrupt
from .offered_settings import offer_settings
from .output import note, progress_bar
from .record_tables import print_incidents, print_problems
from .serve import ReplayStatus, require_pages

_MOST_ROWS_SHOWN = 10


def run_try(settings: Settings, url: str, *, insecure: bool, length: int, folder: Path, serve: bool) -> None:
    """Replay the last `length` ms of the archive at `url` into the folder, and print the findings.

    With `serve`, the newest ticks are shown first. The older ones are replayed while the pages are already up.
    """
    if serve:
        require_pages(settings)
    archive = _find_archive_at(url, settings.archive, insecure=insecure)
    note(f"Found the archive at {archive.url}, in the {archive.profile} profile. It is only read.")
    service_settings = _settings_to_keep_watching(settings, archive, folder)
    _start_empty_store(service_settings.state_dir)

    # The trial itself writes only to its folder: to no results index, MLflow server or channel.
    no_outputs = {"results": Results(), "mlflow": Mlflow(enabled=False), "notify": {}}
    with open_trial(service_settings.model_copy(update=no_outputs), length, progress_bar) as trial:
        run_command = offer_settings(service_settings)
        trial.replay_the_newest()
        if serve:
            _print_findings(trial)
            _serve_until_stopped(trial, service_settings, run_command)
        else:
            trial.replay_the_rest()
            _print_findings(trial)
            _print_how_to_keep_watching(run_command)


def _find_archive_at(url: str, configured: Archive, *, insecure: bool) -> Archive:
    """Return the settings of the archive at an address or a bare host name. What that leaves open is as configured."""
    try:
        from_url = Archive(url=url if "://" in url else f"https://{url}")
    except (ValidationError, ValueError):  # The error's own text would quote the address, which may hold a password.
        raise InputError("that is no address; give one such as https://HOST or https://HOST/opensearch") from None
    overrides = {name: getattr(from_url, name) for name in from_url.model_fields_set}
    if insecure:
        overrides["verify_tls"] = False
    return find_archive(configured.model_copy(update=overrides))


def _settings_to_keep_watching(settings: Settings, archive: Archive, folder: Path) -> Settings:
    """Return the settings with which a service would carry on from the trial. MLflow is off unless it was set up."""
    mlflow = settings.mlflow if settings.mlflow.model_fields_set else Mlflow(enabled=False)
    return settings.model_copy(update={"archive": archive, "state_dir": folder.resolve(), "mlflow": mlflow})


def _start_empty_store(folder: Path) -> None:
    """Make an empty store that is marked as a trial's, and refuse a folder that has anything but an earlier trial.

    An earlier trial's results are removed, since they may be of another archive.
    """
    with Workspace(Settings(state_dir=folder), Job.RUN) as earlier:
        store = earlier.store
        belongs_to_a_service = store.checkpoints.get(Checkpoint.LIVE)
        first_stored_tick, _ = store.past.period()
        has_results = first_stored_tick or store.ticks.first() or store.levels.until()
        if belongs_to_a_service or (has_results and not store.facts.get(Fact.TRIAL)):
            raise InputError(f"{folder} holds other results; choose another folder with --output")
        if store.marks.count() or store.mutes.all() or store.missed.all():
            raise InputError(
                f"{folder} holds operators' marks or mutes, which a new trial would remove;"
                " choose another folder with --output"
            )
        removal.empty_store(store, Reason.TRY)
        store.facts.set(Fact.TRIAL, "yes")


def _print_findings(trial: Trial) -> None:
    """Print the most urgent incidents and standing problems that the trial has found so far."""
    incidents = [incident for incident in trial.store.incidents.overlapping() if not incident.merged_into]
    incidents.sort(key=_most_urgent_first)
    first_tick = wording.moment(trial.replayed[0])
    last_tick = wording.moment(trial.replayed[-1])
    print(f"\nIncidents: what got worse from {first_tick} to {last_tick} UTC")
    print_incidents(incidents[:_MOST_ROWS_SHOWN])
    _print_count_of_unshown(incidents)

    print("\nStanding problems: what has been wrong all along")
    problems = trial.store.problems.open()
    undecided_notes = trial.store.facts.get(Fact.AUDIT_NOTES) or ""
    if problems or not undecided_notes:  # "No standing problems." would mislead where the audit cannot tell.
        print_problems(problems[:_MOST_ROWS_SHOWN])
    _print_count_of_unshown(problems)
    for line in undecided_notes.splitlines():
        print(wording.printable(line))
    print(flush=True)


def _most_urgent_first(incident: Incident) -> tuple[bool, bool, int, str]:
    """Return a sort key: places before lone links, then the open before the closed, then the more severe."""
    return incident.is_lone, not incident.is_open, -incident.severity, incident.id


def _print_count_of_unshown(records: Sequence[Record]) -> None:
    if len(records) > _MOST_ROWS_SHOWN:
        print(f"and {len(records) - _MOST_ROWS_SHOWN:,} more, on the pages")


def _print_how_to_keep_watching(command: str) -> None:
    print(f"To keep watching from here on: {command}", flush=True)


def _serve_until_stopped(trial: Trial, service_settings: Settings, run_command: str) -> None:
    """Show the pages until Ctrl-C or SIGTERM. Meanwhile replay the older days, if any are left."""
    health_problems: dict[str, str] = {}

    def health() -> Json:
        status = ReplayStatus.COMPLETE if trial.is_whole else ReplayStatus.FILLING
        return {"status": status, "problems": health_problems}

    app = make_app(lambda: trial.settings, health)
    with serving(app, service_settings.health), until_stopped():
        address_line = f"Pages: {service_settings.health.page_url()} (Ctrl-C stops them)"
        if not trial.is_whole:
            _print_how_to_keep_watching(run_command)
            print(f"{address_line}\nOlder days are being read; the pages fill in meanwhile.", flush=True)
            try:
                trial.replay_the_rest()
                _print_findings(trial)
            except (InputError, ServiceError) as error:
                health_problems["archive"] = str(error)
                note(f"the older days are missing: {error}")
        _print_how_to_keep_watching(run_command)
        print(address_line, flush=True)
        wait_for_interrupt()
