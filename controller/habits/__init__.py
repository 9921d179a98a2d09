"""Learns a model of the car's use from its history. No I/O and no clock."""
