"""Lists the generated pages."""

from pathlib import Path

from .commands import commands_page
from .settings import settings_page

FOLDER = Path(__file__).parents[1] / "reference"
PAGES = {"commands.md": commands_page, "settings.md": settings_page}
