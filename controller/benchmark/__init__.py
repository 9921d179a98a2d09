"""Times the compiled solver beside plain NumPy, so that users can measure their own board."""
