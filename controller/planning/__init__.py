"""The decision problem, its compiled kernel, and the policy. No I/O and no clock."""
