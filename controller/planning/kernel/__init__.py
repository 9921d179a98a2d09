"""The compiled solver of the decision problem. It takes plain arrays and returns plain arrays."""
