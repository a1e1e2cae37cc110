"""Lays a dashboard's panels out in rows."""


class Grid:
    """A grid places panels from left to right, and starts a new row once one is full."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._left = 0
        self._top = 0

    def place(self, width: int, height: int) -> dict[str, int]:
        """Return the position of the next panel, as Kibana and Grafana both write it."""
        position = {"x": self._left, "y": self._top, "w": width, "h": height}
        self._left += width
        if self._left >= self._width:
            self._left = 0
            self._top += height
        return position
