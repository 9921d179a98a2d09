"""A simulated year through the real loop, a minute at a time, with seeded faults."""
