"""What the trials share: the report, the real process, a grid operator and a scratch disk."""
