"""The commands of the grid and the driver: parsed, validated, kept and logged."""
