"""Holds the settings, presets, index templates and dashboards."""

from .errors import InputError, ServiceError
from .loading import load_settings
from .settings import Settings

__all__ = ["InputError", "ServiceError", "Settings", "load_settings"]
