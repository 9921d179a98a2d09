"""chargetide against a real Home Assistant, in a network namespace with only loopback."""
