"""One module for each page. It asks the desk, and returns a dataclass of all that the page's template shows."""
