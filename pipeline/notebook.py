"""`meshsift detect` for a DataFrame."""

import logging
from dataclasses import fields
from typing import TYPE_CHECKING

from ..conf import Settings

if TYPE_CHECKING:
    import pandas as pd


def detect(frame: "pd.DataFrame", settings: Settings | None = None, *, incidents: bool = False) -> "pd.DataFrame":
    """One row per interval, or per incident, with the fields of docs/records.md and times as UTC timestamps.

    `frame` has the columns of a measurement file. Raises `meshsift.conf.InputError` for bad input.
    """
    import pandas as pd

    from .records.findings import TIME_FIELDS, Incident, Interval
    from .replay import replay
    from .sources.files import read_frame

    settings = settings or Settings()
    reading = read_frame(frame, settings.input)
    outcome = replay(reading.mesh, settings)
    for line in reading.notes.lines() + outcome.skipped_lines():
        logging.getLogger(__name__).info("%s", line)
    records = outcome.incidents if incidents else outcome.unmuted
    names = [each.name for each in fields(Incident if incidents else Interval)]
    table = pd.DataFrame([each.to_json() for each in records], columns=names)
    return table.assign(**{n: pd.to_datetime(table[n], utc=True, format="ISO8601") for n in TIME_FIELDS if n in table})
