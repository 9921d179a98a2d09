"""Price series, tariffs, and readers of the providers' formats."""
