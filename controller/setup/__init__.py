"""Setting up: `chargetide init` writes a configuration, and `chargetide check` tests it."""
