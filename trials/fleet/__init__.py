"""Many real controllers on one broker obey one group limit, and come back from it."""
