"""One file for each charger."""
