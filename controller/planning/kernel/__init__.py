"""The compiled solver of the decision problem. It works on arrays and knows nothing else."""
