"""What the patterns explain of RNP's real mesh, and what xgboost adds to the plain comparison."""

from collections import Counter

import numpy as np

from benchmarks.datasets import FOLDER
from benchmarks.timing import header, row
from meshsift.conf import load_settings
from meshsift.conf.times import parse_time
from meshsift.jobs.commands.process import tune_process
from meshsift.models.held_out import learn_and_score, rank_auc
from meshsift.pipeline.causes.explain import badness_by_metric, findings_in, searched_period
from meshsift.pipeline.causes.hops import Hops
from meshsift.pipeline.causes.hours import hours_of
from meshsift.pipeline.causes.learning import LINK, Lesson, lesson_of
from meshsift.pipeline.causes.routes import Routes
from meshsift.pipeline.measurements.mesh import Mesh
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files

LAST_TRACED = parse_time("2024-04-14")


def held_out_aucs(lesson: Lesson) -> list[float]:
    """The AUC of the link alone, of the link with the comparison's own circumstance, and of xgboost on everything.

    The first two predict each test by the share of bad ones among the training tests of its group.
    """
    links = np.unique(lesson.features[:, lesson.names.index(LINK)], return_inverse=True)[1]
    is_training = ~lesson.is_held_out
    aucs = []
    for groups in (links, 2 * links + lesson.holds):
        tests = np.bincount(groups[is_training], minlength=groups.max() + 1)
        bad_shares = np.bincount(groups[is_training], lesson.is_bad[is_training], len(tests)) / np.maximum(tests, 1)
        aucs.append(rank_auc(lesson.is_bad[lesson.is_held_out], bad_shares[groups[lesson.is_held_out]]))
    scores = learn_and_score(lesson.features, lesson.is_bad, lesson.is_held_out)
    return [*aucs, scores.auc if scores else np.nan]


def print_aucs(mesh: Mesh) -> None:
    hours = hours_of(mesh, mesh.links, *searched_period(LAST_TRACED))
    routes = Routes(hours)
    header("Pattern", "The link alone", "With the comparison's circumstance", "xgboost")
    for badness in badness_by_metric(hours):
        for finding in findings_in(badness, Hops(badness, routes), routes):
            busy = finding.busy
            name = routes.hop_names[finding.hops[0]] if not busy else busy.hours.in_words
            if busy and busy.place:
                name = f"{busy.place.side} {busy.place.site}, {name}"
            row(name, *(f"{auc:.2f}" for auc in held_out_aucs(lesson_of(finding, routes))))


def print_causes(mesh: Mesh) -> None:
    slowdowns = [incident for incident in replay(mesh, load_settings(environment={})).incidents if incident.metrics]
    header("Slowdowns", "All", "Busy hours", "Slow route", "Unknown")
    for name, is_lone in (("at places", False), ("on lone links", True)):
        causes = Counter(incident.cause for incident in slowdowns if incident.is_lone == is_lone)
        row(name, causes.total(), causes["busy_hours"], causes["route"], causes["unknown"])


if __name__ == "__main__":
    tune_process()
    files = [FOLDER / "rnp-2024" / name for name in ("throughput.parquet", "traces.parquet")]
    rnp = read_files(files, load_settings(environment={}).input).mesh
    print_aucs(rnp)
    print()
    print_causes(rnp)
