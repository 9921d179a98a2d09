"""The core: events in, effects out. It does no I/O and reads no clock."""
