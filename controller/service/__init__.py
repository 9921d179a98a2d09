"""The loop that feeds the core: devices, scheduler, MQTT, store, systemd."""
