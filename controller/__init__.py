"""Decides when the car charges. Devices live in hw, which imports nothing from here."""

__version__ = "0.1.0"
