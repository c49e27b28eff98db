"""The error that users are meant to read."""


class InputError(ValueError):
    """Data or settings that cannot be used. The text names the cause; no traceback is shown."""
