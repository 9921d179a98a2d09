"""The driver's page and its HTTP routes. They only read the daemon's view and send it commands."""
