"""The state of the core in words for people: the summary and the alerts."""
