"""Sends one group limit to many real controllers, and measures how they obey and then resume."""
