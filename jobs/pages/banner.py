"""The banner that warns when a page may not show the truth. It says what that means for the reader, in one line."""

from dataclasses import dataclass
from enum import StrEnum

from ...pipeline.records import wording
from ...pipeline.records.encoding import Json


class Tone(StrEnum):
    """How much a banner's news matters."""

    WARNING = "warning"
    FAILING = "failing"


@dataclass(frozen=True)
class Banner:
    tone: Tone
    label: str  # This goes into the title of the browser's tab.
    lead: str
    detail: str = ""


def banner_of(health: Json) -> Banner | None:
    """Return the banner for a report of /health, or None if all is well. Errors are named by their part alone."""
    problems: dict[str, str] = health["problems"]
    if health.get("blind"):
        return Banner(
            Tone.FAILING, "blind", "meshsift is blind: it cannot read the archive, so new faults are not seen."
        )
    if "service" in problems:
        return Banner(Tone.FAILING, "no service", "No service is running. These are stored results.")
    if health["status"] == "failing":
        lead = "meshsift is failing, so this page may be out of date."
        return Banner(Tone.FAILING, "failing", lead, _failing_parts(problems))
    if "measurements" in problems:
        lead = "No new measurements are coming in, so new faults are not seen."
        return Banner(Tone.WARNING, "no new data", lead, wording.as_sentence(problems["measurements"]))
    if health["status"] == "filling":
        detail = " ".join(map(wording.as_sentence, problems.values()))
        return Banner(
            Tone.WARNING, "filling", "Older days are still being read, so the lists are not whole yet.", detail
        )
    if health["status"] == "degraded":
        lead = "meshsift finds faults, but a part of it does not work."
        return Banner(Tone.WARNING, "degraded", lead, _failing_parts(problems))
    return None


def _failing_parts(problems: dict[str, str]) -> str:
    return f"Failing: {wording.listed(list(problems))}. The command “meshsift status” says why."
