"""`meshsift explain` says why a link, a site or a host was or was not flagged at a tick."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import Settings
from ...conf.times import now
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ..desk.desk import Desk, open_desk
from ..desk.explaining import explain_link, explain_place
from ..service.clock import latest_due
from .files import read_mesh_if_given
from .output import SHORT_ID_LENGTH, print_json_or_lines


def run_explain(
    settings: Settings, src: str, dest: str | None, *, at: int | None, files: Sequence[Path], as_json: bool
) -> None:
    """Explain each link from `src` to `dest`. Without `dest`, explain the site or host `src` as a whole.

    With `files`, their measurements are replayed, and the stored results are not read.
    """
    mesh = read_mesh_if_given(files, settings)
    with open_desk(settings, mesh, stored=not files) as desk:
        time = _latest_time(desk) if at is None else at
        tick = time // settings.windows.tick * settings.windows.tick
        if dest is None:
            explanations = [explain_place(desk, src, tick)]
        else:
            explanations = _explain_links(desk, src, dest, tick)

    in_words = _link_lines if dest else _place_lines
    for explanation in explanations:
        print_json_or_lines(explanation, in_words(explanation, tick), as_json=as_json)


def _latest_time(desk: Desk) -> int:
    """Return a time that rounds down to the default tick.

    That is the first tick after the files' measurements, or else the last stored tick, or else the latest that is due.
    """
    if desk.mesh:
        last_measurement = int(desk.mesh.times.max(initial=0))
        return last_measurement + desk.settings.windows.tick
    return desk.time.last_tick or latest_due(now(), desk.settings)


def _explain_links(desk: Desk, src: str, dest: str, tick: int) -> list[Json]:
    """Return an explanation for each link between the two, such as one for IPv4 and one for IPv6."""
    explanations = []
    for link in desk.links.between(src, dest, tick):
        explanation, _measurements = explain_link(desk, link, tick)
        explanations.append(explanation)
    return explanations


def _place_lines(explanation: Json, tick: int) -> list[str]:
    """Word a place's explanation: the incidents that blame it, its mutes, and then each pooled test of its links."""
    lines = [f"{explanation['place']} at {wording.moment(tick)} UTC"]
    for incident in explanation["incidents"]:
        lines.append(f"Incident {incident['id'][:SHORT_ID_LENGTH]}: {incident['summary']}")
        lines += _score_lines(incident["detectors"], incident["importances"])
    lines += [wording.mute(mute) for mute in explanation["mutes"]]
    for check in explanation["looks"]:
        metric_name = wording.METRIC_NAMES[check["metric"]].capitalize()
        lines.append(f"{metric_name} {check['side']} it, over {check['horizon']}:")
        lines.append(f"  {check['verdict']}")
        lines += _score_lines(check["detectors"], check["importances"])
    if not explanation["looks"]:
        lines.append("Too few of its links have recent tests to be pooled.")
    return lines


def _score_lines(detectors: Sequence[Json], importances: Sequence[Json]) -> list[str]:
    """Return a line of the detectors' scores and a line of the links that mattered, each only if there are any."""
    lines = []
    scores = [
        f"{detector['name']} {detector['score']:.3f} against {detector['threshold']:.3f}"
        for detector in detectors
        if detector["score"] is not None
    ]
    if scores:
        lines.append(f"    Scores: {', '.join(scores)}.")
    links = [f"{link['feature']} ({link['importance']:.0%})" for link in importances]
    if links:
        lines.append(f"    Links: {wording.listed(links)}.")
    return lines


def _link_lines(explanation: Json, tick: int) -> list[str]:
    """Word a link's explanation: a title, and then the reasons for each of its metrics."""
    title = f"{explanation['link']} at {wording.moment(tick)} UTC"
    if explanation["replayed"]:
        title += ", judged alone, without its places"
    lines = [title]
    for reasons in explanation["metrics"]:
        lines += _metric_lines(reasons)
    if not explanation["metrics"]:
        lines.append("It has no measurements in the days before.")
    return lines


def _metric_lines(reasons: Json) -> list[str]:
    """Word one metric of a link: its levels, the verdict, and each question that led to the verdict."""
    metric = reasons["metric"]
    levels = reasons["latest_figure"]["text"]
    if reasons["usual_figure"]:
        levels = f"usually {wording.quantity(reasons['usual'], metric)}, and {levels}"
    metric_name = wording.METRIC_NAMES[metric].capitalize()
    lines = [f"{metric_name}: {levels}; {wording.counted(reasons['samples'], 'sample')} in all."]
    lines.append(f"  {reasons['verdict']}")
    for question in reasons["questions"]:
        answer = "Yes" if question["passed"] else "No"
        lines.append(f"    {question['question']} {answer}. {question['text']}")
    return lines
