"""Downloads prices from the source named by `[prices] source`."""
