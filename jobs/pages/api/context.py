"""What the API's routes need of the server that they run in."""

from collections.abc import Callable
from typing import NamedTuple

from flask import Flask, current_app

from ..desks import Desks

_KEY = "meshsift"


class Context(NamedTuple):
    desks: Desks
    after_mark: Callable[[], None]  # It is called once a mark has been stored.


def attach(app: Flask, context: Context) -> None:
    app.extensions[_KEY] = context


def context() -> Context:
    attached: Context = current_app.extensions[_KEY]
    return attached


def desks() -> Desks:
    return context().desks
