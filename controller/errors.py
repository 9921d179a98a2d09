"""The error that users are meant to read. It is defined in `hw`, which raises it too."""

from hw.errors import InputError

__all__ = ["InputError"]
