"""Replays logs against past prices, through the daemon's own planner and through baselines."""
