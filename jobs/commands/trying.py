"""`meshsift try`."""

import signal
import threading
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from shlex import quote
from typing import Any

import yaml
from pydantic import ValidationError

from ...conf import InputError, ServiceError, Settings
from ...conf.connections import Archive, Mlflow, Results
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.problems import Problem
from ...pipeline.sources.archive.finding import find_archive
from ...pipeline.store.checkpoints import Checkpoint
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ..pages.app import make_app, serving
from ..service.trial import Trial, open_trial
from ..service.workspace import Job, Workspace
from .output import note, print_records, progress_bar
from .serving import require_pages

_SHOWN = 10
_MASKED = "**********"  # how pydantic writes a secret
_HEADER = "# Written by `meshsift try`. conf/ready/toolkit.yaml shows how to add mail, site names and Grafana.\n"


def _archive_at(url: str, insecure: bool, settings: Settings) -> Archive:
    try:
        given = Archive(url=url if "://" in url else f"https://{url}")
    except (ValidationError, ValueError):  # its text would quote the address, which may hold a password
        raise InputError("that is no address; give one such as https://HOST or https://HOST/opensearch") from None
    changed = {key: getattr(given, key) for key in given.model_fields_set} | ({"verify_tls": False} if insecure else {})
    return find_archive(settings.archive.model_copy(update=changed))


def _without_secrets(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    return {key: _without_secrets(value) for key, value in tree.items() if value != _MASKED}


def _write_settings(settings: Settings) -> Path:
    """A file that someone has edited stays as it is."""
    tree = settings.model_dump(mode="json", exclude_defaults=True)
    tree["archive"] = {"url": settings.archive.url, "profile": settings.archive.profile} | tree.get("archive", {})
    text = _HEADER + yaml.safe_dump(_without_secrets(tree), sort_keys=False, allow_unicode=True)
    paths = (settings.state_dir / f"meshsift{f'-{number}' * (number > 1)}.yaml" for number in count(1))
    path = next(each for each in paths if not each.exists() or each.read_bytes() == text.encode())
    path.write_text(text, "utf-8")
    return path


def _clear(folder: Path) -> None:
    """Of an earlier trial's results, which may be of another archive. Any others are not ours to touch."""
    with Workspace(Settings(state_dir=folder), Job.RUN) as earlier:
        if earlier.store.checkpoints.get(Checkpoint.LIVE) or (
            earlier.store.past.period()[0] and not earlier.store.facts.get(Fact.TRIAL)
        ):
            raise InputError(f"{folder} holds other results; choose another folder with --output")
    for each in folder.glob("results.db*"):
        each.unlink()
    with closing(Store(folder)) as store:
        store.facts.set(Fact.TRIAL, "yes")


def _print_findings(trial: Trial) -> None:
    incidents = [each for each in trial.store.incidents.overlapping() if not each.merged_into]
    incidents.sort(key=lambda each: (each.is_lone, not each.is_open, -each.severity, each.id))
    problems = trial.store.problems.open()
    period = f"from {wording.moment(trial.replayed[0])} to {wording.moment(trial.replayed[-1])} UTC"
    print(f"\nIncidents: what got worse {period}")
    print_records(incidents[:_SHOWN], Incident, "table")
    if len(incidents) > _SHOWN:
        print(f"and {len(incidents) - _SHOWN:,} more, on the pages")
    print("\nStanding problems: what has been wrong all along")
    undecided = trial.store.facts.get(Fact.AUDIT_NOTES)
    if problems or not undecided:
        print_records(problems[:_SHOWN], Problem, "table")
    if len(problems) > _SHOWN:
        print(f"and {len(problems) - _SHOWN:,} more, on the pages")
    print(*map(wording.printable, (undecided or "").splitlines()), "", sep="\n", flush=True)


def _print_offer(settings: Settings, path: Path) -> None:
    secret = "API_KEY" if settings.archive.api_key else "PASSWORD" if settings.archive.username else None
    variable = f"MESHSIFT_ARCHIVE__{secret}=... " * bool(secret)
    print(f"To keep watching from here on: {variable}meshsift run -c {quote(str(path))}", flush=True)


def _serve(trial: Trial, kept: Settings, path: Path) -> None:
    problems: dict[str, str] = {}

    def health() -> Json:
        return {"status": "replay" if trial.is_whole else "filling", "problems": problems}

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serving(make_app(lambda: trial.settings, health), kept.health), suppress(KeyboardInterrupt):
        pages = f"Pages: {kept.health.page_url()} (Ctrl-C stops them)"
        if not trial.is_whole:
            print(f"{pages}\nOlder days are being read; the pages fill in meanwhile.", flush=True)
            try:
                trial.replay_the_rest()
                _print_findings(trial)
            except (InputError, ServiceError) as error:
                note(f"the older days are missing: {problems.setdefault('archive', str(error))}")
        _print_offer(kept, path)
        print(pages, flush=True)
        threading.Event().wait()


def run_try(settings: Settings, url: str, insecure: bool, length: int, folder: Path, serve: bool) -> None:
    if serve:
        require_pages(settings)
    archive = _archive_at(url, insecure, settings)
    note(f"Found the archive at {archive.url}, in the {archive.profile} profile. It is only read.")
    tracking = settings.mlflow if settings.mlflow.model_fields_set else Mlflow(enabled=False)
    kept = settings.model_copy(update={"archive": archive, "state_dir": folder.resolve(), "mlflow": tracking})
    _clear(kept.state_dir)
    local = kept.model_copy(update={"results": Results(), "mlflow": Mlflow(enabled=False), "notify": {}})
    with open_trial(local, length, progress_bar) as trial:
        path = _write_settings(kept)
        trial.replay_the_newest()
        if not serve:
            trial.replay_the_rest()
        _print_findings(trial)
        if serve:
            _serve(trial, kept, path)
        else:
            _print_offer(kept, path)
