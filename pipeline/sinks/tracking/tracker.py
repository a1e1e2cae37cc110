"""Sending runs to MLflow, whether to a server or to the database that is embedded in `state_dir`."""

import logging
import math
import os
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ....conf import ServiceError, Settings
from ....conf.connections import without_credentials
from ....conf.times import SECOND, now
from ...clients.deadline import deadline
from ...measurements.mesh import digest
from ...records.encoding import Json
from ...records.interval import Interval
from .artifacts import write_artifacts
from .runs import MAX_SEVERITY, suffix_of

_TIMEOUTS_PER_RUN = 20  # A run takes dozens of requests, so it gets this many times `mlflow.timeout`.
_RUNS_DELETED_AT_ONCE = 200
_MOST_TRAINING_STEPS = 200
_LONGEST_REASON = 200  # So many characters of MLflow's own error go into a message.


class _Point(NamedTuple):
    """One value of a metric, with the fields of MLflow's `Metric` in their order."""

    name: str
    value: float
    time: int
    step: int


class Tracker:
    """A client of MLflow that raises only `ServiceError`. MLflow is slow to import, so that waits for its first use."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.mlflow
        self._state_dir = settings.state_dir.resolve()
        self._embedded_database = self._state_dir / "mlflow.db"
        if self._settings.uri:
            self._uri = self._settings.uri.get_secret_value()
        else:
            self._uri = f"sqlite:///{self._embedded_database}"
        self.address = without_credentials(self._uri)
        self.experiment_id = "1"  # This is a guess until MLflow has been asked.

    def load(self) -> None:
        """Import MLflow and make its client ahead of their first use. Nothing is created."""
        if self._lacks_embedded_database():
            return
        with self._explaining_failures():
            self._client  # noqa: B018

    def connect(self) -> str:
        """Return the id of the experiment, which is created if need be."""
        with self._explaining_failures(), self._deadline():
            return self._find_or_create_experiment()

    def send(self, run: Json, key: str, files: Sequence[Path] = ()) -> str:
        """Log a run, as `describe_run` gives it, and return its id. Sending a key again completes the same run."""
        experiment_id = self.connect()
        tag = digest(run.get("shared", key), run["parameters"])
        with self._explaining_failures(), tempfile.TemporaryDirectory() as folder:
            write_artifacts(run, files, Path(folder))
            with self._deadline():
                return self._log_run(run, tag, experiment_id, Path(folder))

    def forget_before(self, time: int) -> None:
        """Delete a batch of the older runs of ticks, and those of their files that lie in `state_dir`."""
        with self._explaining_failures(), self._deadline():
            experiment_id = self._find_or_create_experiment()
            is_old = f"tags.kind = 'tick' AND attributes.start_time < {time}"
            for run in self._client.search_runs([experiment_id], is_old, max_results=_RUNS_DELETED_AT_ONCE):
                self._client.delete_run(run.info.run_id)
                shutil.rmtree(self._state_dir / "artifacts" / run.info.run_id, ignore_errors=True)

    def _log_run(self, run: Json, tag: str, experiment_id: str, artifacts: Path) -> str:
        """Log everything to the run that has this tag, or else to a new one. Returns its id."""
        from mlflow.entities import Metric, Param, RunTag

        time = now()
        totals = dict(run["metrics"])
        matching = self._client.search_runs([experiment_id], f"tags.meshsift_key = '{tag}'", max_results=1)
        if matching:
            logged = matching[0]
            if MAX_SEVERITY in totals:
                # MLflow sorts runs by a metric's last step, so that step must hold the worst of all.
                totals[MAX_SEVERITY] = max(totals[MAX_SEVERITY], logged.data.metrics.get(MAX_SEVERITY, 0))
        else:
            tags = {"meshsift_key": tag, "kind": run["kind"], "settings": digest(run["parameters"])[:8]}
            logged = self._client.create_run(experiment_id, tags=tags, run_name=run["name"])
        run_id = str(logged.info.run_id)

        points = [_Point(name, value, time, run["step"]) for name, value in totals.items()]
        points += [_Point(*point) for point in run.get("points", ())]  # These have a time and a step of their own.
        points += _points_of_ticks(run)
        link_tags = []
        for rank, finding in enumerate(run["findings"], start=1):
            prefix = f"finding{rank}{suffix_of(run)}"
            interval = Interval.from_json(finding["interval"])
            link_tags.append(RunTag(f"{prefix}.link", f"{interval.link_name}, {interval.metric}"))
            points += _points_of_finding(prefix, interval, finding["training_curves"], time)

        # MLflow lets no parameter change, so a run that several ticks share keeps the engines of its first.
        values = run["parameters"] | run.get("engines", {})
        parameters = [Param(name, value) for name, value in values.items() if name not in logged.data.params]
        self._client.log_batch(run_id, [Metric(*point) for point in points], parameters, link_tags)
        if any(artifacts.iterdir()):
            self._client.log_artifacts(run_id, str(artifacts))
        self._client.set_terminated(run_id)
        return run_id

    def _find_or_create_experiment(self) -> str:
        experiment = self._client.get_experiment_by_name(self._settings.experiment)
        if not experiment:
            is_server = self._uri.startswith("http")
            artifacts = None if is_server else (self._state_dir / "artifacts").as_uri()
            self.experiment_id = str(self._client.create_experiment(self._settings.experiment, artifacts))
        elif experiment.lifecycle_stage == "deleted":
            raise ServiceError(
                f"the MLflow experiment {experiment.name!r} was deleted; restore it with `mlflow experiments restore"
                f" -x {experiment.experiment_id}`, or choose another mlflow.experiment"
            )
        else:
            self.experiment_id = str(experiment.experiment_id)
        return self.experiment_id

    @cached_property
    def _client(self) -> Any:
        """MLflow's own client. It reads its options from the environment, some of them as it is imported."""
        os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
        # By default, each call to a server that is down blocks for four minutes. The outbox retries instead.
        os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
        os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"] = str(self._settings.timeout // SECOND)
        os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
        os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
        os.environ.setdefault("MLFLOW_CONFIGURE_LOGGING", "false")
        import mlflow

        for name in ("mlflow", "alembic"):
            logging.getLogger(name).setLevel(logging.ERROR)
        if self._lacks_embedded_database():
            self._create_embedded_database()
        return mlflow.MlflowClient(self._uri)

    def _lacks_embedded_database(self) -> bool:
        return self._settings.uri is None and not self._embedded_database.exists()

    def _create_embedded_database(self) -> None:
        """Build it elsewhere and move it into place, since a migration that is killed leaves a useless file."""
        import mlflow

        self._state_dir.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._state_dir) as folder:
            mlflow.MlflowClient(f"sqlite:///{folder}/mlflow.db").search_experiments(max_results=1)
            Path(folder, "mlflow.db").replace(self._embedded_database)

    def _deadline(self) -> AbstractContextManager[object]:
        """Limit the time that the block may wait for a server. A local database gets no limit."""
        if self._uri.startswith("sqlite"):
            return nullcontext()
        return deadline(_TIMEOUTS_PER_RUN * self._settings.timeout / SECOND)

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn any error into a `ServiceError` that quotes no password."""
        try:
            yield
        except ServiceError:
            raise
        except Exception as error:  # MLflow passes on whatever its stores and transports raise.
            reason = re.sub(r"://[^/@\s]*@", "://", str(error))
            if password := urlsplit(self._uri).password:
                reason = reason.replace(password, "***")
            message = f"MLflow at {self.address} failed ({reason[:_LONGEST_REASON]}); check mlflow.uri"
            if "Invalid Host" in reason:
                message += "; add its name to the server's MLFLOW_SERVER_ALLOWED_HOSTS"
            raise ServiceError(message) from None


def _points_of_ticks(run: Json) -> Iterator[_Point]:
    """Yield a backfill's scores over time, with a step for each tick.

    A tick without a score leaves a gap, as NaN. Each curve ends at its last score, since MLflow's page of a run hides
    a metric whose last value is NaN.
    """
    gaps: dict[str, list[_Point]] = defaultdict(list)
    for step, (tick, scores) in enumerate(run.get("ticks", ())):
        for name, score in scores.items():
            if score is None:
                gaps[name].append(_Point(f"tick.{name}", math.nan, tick, step))
            else:
                yield from gaps.pop(name, ())
                yield _Point(f"tick.{name}", score, tick, step)


def _points_of_finding(prefix: str, interval: Interval, training_curves: Json, time: int) -> Iterator[_Point]:
    """Yield a finding's scores, and the training curve of each of its classifiers."""
    scores = {
        "severity": interval.severity,
        "accuracy": interval.accuracy,
        "chance_threshold": interval.chance_threshold,
        "auc": interval.auc,
    }
    for name, score in scores.items():
        if score is not None:
            yield _Point(f"{prefix}.{name}", score, time, step=0)
    for detector, curve in training_curves.items():
        for step, value in enumerate(curve[:_MOST_TRAINING_STEPS], start=1):
            yield _Point(f"{prefix}.{detector}.training", value, time, step)
