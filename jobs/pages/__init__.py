"""The live pages, the API and the report file.

`routes` picks one of the `views`. That asks the desk, and returns a dataclass of `rows` and `drawings`, which the
template of the same name shows. The scripts and styles are in `static`.
"""
