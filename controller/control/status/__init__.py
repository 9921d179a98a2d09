"""The state of the core, put for people."""
