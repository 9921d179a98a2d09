"""A car read through an ELM327 adapter in its OBD port. Each car is a file in profiles/."""
