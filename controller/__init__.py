"""Decides when the car charges. Devices live in hw, which imports nothing from here."""
