"""The core: events in, effects out. Who wins, and the final guard. No I/O and no clock."""
