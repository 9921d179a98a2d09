"""The configuration: its sections, and how the file is read."""

from typing import TYPE_CHECKING

__all__ = ["Config", "load_config"]

if TYPE_CHECKING:
    from controller.config.loading import load_config
    from controller.config.sections import Config
else:

    def __getattr__(name):
        """Imported on first use, so that `folders` does not bring in pydantic and NumPy."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from controller.config import loading

        return getattr(loading, name)
