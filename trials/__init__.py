"""Long-running measurements. Each is run as `python -m trials.NAME`; see docs/endurance.md."""
