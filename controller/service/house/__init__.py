"""Reads the house's meter, from MQTT or Home Assistant. It is imported only with `[house]`."""
