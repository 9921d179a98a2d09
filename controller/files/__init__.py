"""Reads and writes text, tables, dates and numbers as people and spreadsheets save them."""
