"""The error that users are meant to read."""


class InputError(ValueError):
    """A file, message or argument cannot be used. The text names the cause and the fix."""
