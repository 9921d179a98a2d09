"""The bodies of the HTTP responses, each built from one immutable view of the daemon's state."""
