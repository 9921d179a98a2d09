"""Sends alerts to the driver's phone, and a heartbeat to an outside service."""
