"""The files of an MLflow run: its intervals, and each finding's record, window, figure and models."""

import csv
import json
import shutil
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from platform import python_version

import yaml

from ....conf.times import iso
from ...records.encoding import Json
from ...records.wording import spreadsheet_text
from .runs import folder_of, suffix_of

# Each model carries a copy of this module, so that it can be loaded where meshsift is not installed.
_LOADER_SOURCE = Path(__file__).parents[2] / "mlflow_model.py"
_LOADER_MODULE = "meshsift_finding"


def write_artifacts(run: Json, extra_files: Sequence[Path], folder: Path) -> None:
    """Write the run's files into the folder, together with copies of the extra ones."""
    for file in extra_files:
        shutil.copy(file, folder)
    if run["intervals"]:
        (folder / f"intervals{suffix_of(run)}.json").write_text(json.dumps(run["intervals"], indent=1))
    for rank, finding in enumerate(run["findings"], start=1):
        _write_finding(finding, folder / folder_of(finding, rank))


def _write_finding(finding: Json, folder: Path) -> None:
    from .plots import plot_finding  # matplotlib is slow to import, and most runs have no finding.

    folder.mkdir(parents=True)
    (folder / "interval.json").write_text(json.dumps(finding["interval"], indent=1))
    _write_window(finding, folder / "window.csv")
    plot_finding(finding, folder / "roc-importances-training.png")
    for detector, model in finding.get("models", {}).items():
        _write_model(model, folder / detector)


def _write_window(finding: Json, path: Path) -> None:
    """Write the samples that the finding was scored on, each named as part of the referent or the subject."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["timestamp", "sample", *map(spreadsheet_text, finding["features"])])
        for row, (time, values) in enumerate(zip(finding["times"], finding["values"], strict=True)):
            sample = "subject" if row >= finding["subject_from"] else "referent"
            writer.writerow([iso(time), sample, *values])


def _write_model(model: Json, folder: Path) -> None:
    """Write an MLflow model of plain numbers, with no pickle, and beside it the rows that it was tested on."""
    from mlflow.models import Model

    folder.mkdir()
    (folder / "folds.json").write_text(json.dumps({"features": model["features"], "folds": model["folds"]}))
    (folder / "code").mkdir()
    shutil.copyfile(_LOADER_SOURCE, folder / "code" / f"{_LOADER_MODULE}.py")
    _write_environments(folder)
    description = Model().add_flavor(
        "python_function",
        env={"virtualenv": "python_env.yaml", "conda": "conda.yaml"},
        loader_module=_LOADER_MODULE,
        code="code",
        data="folds.json",
        python_version=python_version(),
    )
    description.save(folder / "MLmodel")
    _write_tested_rows(model, folder / "tested.csv")


def _write_environments(folder: Path) -> None:
    """Write what the model needs, in each of the three forms that MLflow looks for."""
    python = python_version()
    requirements = [f"{package}=={version(package)}" for package in ("mlflow", "numpy", "pandas")]
    virtualenv = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    conda = {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": requirements}]}
    (folder / "python_env.yaml").write_text(yaml.safe_dump(virtualenv))
    (folder / "conda.yaml").write_text(yaml.safe_dump(conda))
    (folder / "requirements.txt").write_text("".join(f"{requirement}\n" for requirement in requirements))


def _write_tested_rows(model: Json, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["fold", "subject", *map(spreadsheet_text, model["features"])])
        for fold, is_subject, *values in model["rows"]:
            writer.writerow([int(fold), int(is_subject), *values])
