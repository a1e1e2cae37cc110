"""Studies: Zhang et al.'s experiment, in which all the series of a site are the features of one model.

For each window, a classifier tries to tell the *subject*, the last hour, from the *referent*, the day before it. If it
beats chance the window is flagged, and its importances name the series that changed. A study opens no incident.

    series.py    measurements become named series
    rows.py      each window gets a length and a width of rows, and its series become a table
    levelling.py the table loses what would mark any hour as different: slow wander, and gaps
    scoring.py   the classifiers and the DTA score the tables
    study.py     runs those steps; start reading there
"""
