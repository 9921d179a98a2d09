"""Starts Home Assistant without its front end and analytics. Its own Python runs this file."""

import sys
from importlib import import_module

if __name__ == "__main__":
    bootstrap = import_module("homeassistant.bootstrap")
    for kind in ("DEFAULT_INTEGRATIONS", "DEFAULT_INTEGRATIONS_RECOVERY_MODE"):
        getattr(bootstrap, kind).clear()
    bootstrap.CRITICAL_INTEGRATIONS.clear()
    # It would otherwise aim a socket at a public address to learn its own.
    network = import_module("homeassistant.components.network.util")
    vars(network)["async_get_source_ip"] = lambda *_: "127.0.0.1"
    sys.exit(import_module("homeassistant.__main__").main())
