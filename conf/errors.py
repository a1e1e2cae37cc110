"""The two kinds of failure that are explained to the user in one message."""


class InputError(ValueError):
    """The input or the settings are wrong, so trying again will not help. A command exits with code 2."""


class ServiceError(RuntimeError):
    """A server or a resource failed, so trying again later may work. A command exits with code 1."""
