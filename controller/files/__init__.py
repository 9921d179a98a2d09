"""Reads and writes the files that people bring: text, tables, logs and TOML."""
