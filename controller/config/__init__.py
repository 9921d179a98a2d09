"""The configuration: its sections, and how the file is read."""

from controller.config.loading import load_config
from controller.config.sections import Config

__all__ = ["Config", "load_config"]
