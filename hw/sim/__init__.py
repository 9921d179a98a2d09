"""A simulated car, and emulators that speak each device's wire protocol."""
