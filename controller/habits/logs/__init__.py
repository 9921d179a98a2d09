"""Reads trip logs and plug logs into a history. Only this part of `habits` opens files."""
