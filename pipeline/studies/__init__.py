"""Studies: Zhang et al.'s experiment, in which all the series of a site are the features of one model.

For each window, a classifier tries to tell the *subject*, the last hour, from the *referent*, the day before it. If it
beats chance the window is flagged, and its importances name the series that changed. A study opens no incident.

    study.py     runs the steps below; start reading there
    series.py    measurements become named series
    pacing.py    the cadence of the series sets the length of a row
    tables.py    each window's series become one table, with a subject and a referent
    scoring.py   the classifiers and the DTA score the tables
"""
