"""Sending runs to MLflow."""

import csv
import json
import logging
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any
from urllib.parse import urlsplit

import yaml

from ....conf import ServiceError, Settings
from ....conf.connections import without_credentials
from ....conf.times import now
from ...clients.deadline import deadline
from ...measurements.mesh import digest
from ...records.encoding import Json
from ...records.interval import Interval
from ...records.wording import spreadsheet_text
from .runs import MAX_SEVERITY, folder_of

CHANNEL = "mlflow"
_LOADER = "meshsift_finding"
_REQUESTS = 20  # timeouts for a whole run, which takes dozens of requests


class Tracker:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._folder = settings.mlflow, settings.state_dir.resolve()
        self._embedded = self._folder / "mlflow.db"
        self._uri = self._settings.uri.get_secret_value() if self._settings.uri else f"sqlite:///{self._embedded}"
        self.address, self.experiment_id = without_credentials(self._uri), "1"

    @cached_property
    def _client(self) -> Any:
        os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
        # By default each call to a server that is down blocks for four minutes. The store retries instead.
        os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
        os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"] = str(self._settings.timeout // 1000)
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
        os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
        os.environ.setdefault("MLFLOW_CONFIGURE_LOGGING", "false")
        import mlflow

        for name in ("mlflow", "alembic"):
            logging.getLogger(name).setLevel(logging.ERROR)
        if self._settings.uri is None and not self._embedded.exists():
            self._create_embedded(mlflow)
        return mlflow.MlflowClient(self._uri)

    def _create_embedded(self, mlflow: Any) -> None:
        """Built aside and moved into place: a first migration that is killed half way leaves a useless file."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            mlflow.MlflowClient(f"sqlite:///{scratch}/mlflow.db").search_experiments(max_results=1)
            Path(scratch, "mlflow.db").replace(self._embedded)

    @contextmanager
    def _explained(self, timed: bool = True) -> Iterator[None]:
        is_remote = not self._uri.startswith("sqlite")
        try:
            with deadline(_REQUESTS * self._settings.timeout / 1000) if timed and is_remote else nullcontext():
                yield
        except ServiceError:
            raise
        except Exception as error:  # MLflow passes on whatever its stores and transports raise
            reason = re.sub(r"://[^/@\s]*@", "://", str(error))
            if password := urlsplit(self._uri).password:
                reason = reason.replace(password, "***")
            hint = "; add its name to the server's MLFLOW_SERVER_ALLOWED_HOSTS" if "Invalid Host" in reason else ""
            raise ServiceError(f"MLflow at {self.address} failed ({reason[:200]}); check mlflow.uri{hint}") from None

    def _experiment(self) -> str:
        if found := self._client.get_experiment_by_name(self._settings.experiment):
            if found.lifecycle_stage == "deleted":
                raise ServiceError(
                    f"the MLflow experiment {found.name!r} was deleted; restore it with `mlflow experiments restore"
                    f" -x {found.experiment_id}`, or choose another mlflow.experiment"
                )
            self.experiment_id = str(found.experiment_id)
        else:
            artifacts = None if self._uri.startswith("http") else (self._folder / "artifacts").as_uri()
            self.experiment_id = str(self._client.create_experiment(self._settings.experiment, artifacts))
        return self.experiment_id

    def forget_before(self, time: int) -> None:
        """Delete a batch of the ticks' runs, and those of their files that lie in state_dir."""
        with self._explained():
            old = f"tags.kind = 'tick' AND attributes.start_time < {time}"
            for run in self._client.search_runs([self._experiment()], old, max_results=200):
                self._client.delete_run(run.info.run_id)
                shutil.rmtree(self._folder / "artifacts" / run.info.run_id, ignore_errors=True)

    def load(self) -> None:
        """Ahead of its first use. Nothing is created."""
        if self._settings.uri is None and not self._embedded.exists():
            return
        with self._explained(timed=False):
            self._client  # noqa: B018

    def connect(self) -> str:
        """The experiment's id; it is created if need be."""
        with self._explained():
            return self._experiment()

    def send(self, run: Json, key: str, files: Sequence[Path] = ()) -> str:
        """Returns the run's id. Sending a key again completes the same run."""
        experiment = self.connect()
        with self._explained(timed=False), tempfile.TemporaryDirectory() as scratch:
            _write_artifacts(run, files, Path(scratch))
            return self._send(run, digest(run.get("shared", key), run["parameters"]), experiment, scratch)

    def _send(self, run: Json, tag: str, experiment: str, scratch: str) -> str:
        with self._explained():
            client, time = self._client, now()
            from mlflow.entities import Metric, Param, RunTag

            earlier = client.search_runs([experiment], f"tags.meshsift_key = '{tag}'", max_results=1)
            tags = {"meshsift_key": tag, "kind": run["kind"], "settings": digest(run["parameters"])[:8]}
            run_id = (
                earlier[0] if earlier else client.create_run(experiment, tags=tags, run_name=run["name"])
            ).info.run_id
            worst = [each.data.metrics.get(MAX_SEVERITY, 0) for each in earlier]  # MLflow sorts by the last step
            own = run["metrics"] | {MAX_SEVERITY: max([run["metrics"].get(MAX_SEVERITY, 0), *worst])}
            metrics, links = [Metric(name, value, time, run["step"]) for name, value in own.items()], []
            for step, (tick, values) in enumerate(run.get("ticks", ())):
                metrics += [Metric(f"tick.{n}", math.nan if x is None else x, tick, step) for n, x in values.items()]
            for rank, finding in enumerate(run["findings"], 1):
                prefix, interval = f"finding{rank}{_part(run)}", Interval.from_json(finding["interval"])
                links.append(RunTag(f"{prefix}.link", f"{interval.link_name}, {interval.metric}"))
                scores = {name: getattr(interval, name) for name in ("severity", "accuracy", "chance_threshold", "auc")}
                metrics += [Metric(f"{prefix}.{name}", x, time, 0) for name, x in scores.items() if x is not None]
                for name, curve in finding["training_curves"].items():
                    metrics += [Metric(f"{prefix}.{name}.training", *point) for point in _points(curve, time)]
            client.log_batch(run_id, metrics, [Param(*pair) for pair in run["parameters"].items()], links)
            if any(Path(scratch).iterdir()):
                client.log_artifacts(run_id, scratch)
            client.set_terminated(run_id)
            return str(run_id)


def _part(run: Json) -> str:
    """Ticks that share a run keep their files and curves apart."""
    return f"-minute{run['step']}" if "shared" in run else ""


def _points(curve: list[float], time: int) -> list[tuple[float, int, int]]:
    return [(value, time, step) for step, value in enumerate(curve[:200], 1)]


def _write_artifacts(run: Json, files: Sequence[Path], folder: Path) -> None:
    for file in files:
        shutil.copy(file, folder)
    if run["intervals"]:
        (folder / f"intervals{_part(run)}.json").write_text(json.dumps(run["intervals"], indent=1))
    for rank, finding in enumerate(run["findings"], 1):
        from .plots import plot_finding, write_window

        place = folder / folder_of(finding, rank)
        place.mkdir(parents=True)
        (place / "interval.json").write_text(json.dumps(finding["interval"], indent=1))
        write_window(finding, place / "window.csv")
        plot_finding(finding, place / "roc-importances-training.png")
        for name, model in finding.get("models", {}).items():
            _write_model(model, place / name)


def _write_model(model: Json, folder: Path) -> None:
    """An MLflow model of plain numbers, with no pickle; and beside it the rows that it was tested on."""
    from mlflow.models import Model

    folder.mkdir()
    (folder / "folds.json").write_text(json.dumps({name: model[name] for name in ("features", "folds")}))
    (folder / "code").mkdir()
    shutil.copyfile(Path(__file__).parents[2] / "mlflow_model.py", folder / "code" / f"{_LOADER}.py")
    needs, python = [f"{name}=={version(name)}" for name in ("mlflow", "numpy", "pandas")], python_version()
    environments = {
        "python_env.yaml": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
        "conda.yaml": {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": needs}]},
    }
    for name, environment in environments.items():
        (folder / name).write_text(yaml.safe_dump(environment))
    (folder / "requirements.txt").write_text("".join(f"{each}\n" for each in needs))
    loader = {"loader_module": _LOADER, "code": "code", "data": "folds.json", "python_version": python}
    files = {"virtualenv": "python_env.yaml", "conda": "conda.yaml"}
    Model().add_flavor("python_function", env=files, **loader).save(folder / "MLmodel")
    with (folder / "tested.csv").open("w", newline="", encoding="utf-8") as file:
        rows = ([int(fold), int(label), *values] for fold, label, *values in model["rows"])
        csv.writer(file).writerows([["fold", "subject", *map(spreadsheet_text, model["features"])], *rows])
