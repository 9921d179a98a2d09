"""Decides when to charge: builds the decision problem and solves it. No I/O and no clock."""
