"""Measurements of `chargetide fleet study`."""
