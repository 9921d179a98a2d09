"""Follows the driver's calendars, and tells the core of the journeys and targets in them."""
