"""For operators: sharing a cap among many cars. The car itself never imports this."""
