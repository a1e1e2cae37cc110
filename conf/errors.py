"""The two kinds of failure that are explained to the user in one message."""


class InputError(ValueError):
    """Bad input or settings: trying again will not help until the user changes something. Exit 2."""


class ServiceError(RuntimeError):
    """A server or a resource failed: trying again later may work. Exit 1."""
