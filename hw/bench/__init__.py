"""The bench: plays car, charger and grid operator against an unmodified controller."""
