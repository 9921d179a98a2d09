"""The real daemon on a simulated car and a hand-moved clock."""
