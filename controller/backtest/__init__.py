"""`chargetide backtest`: replays logs against past prices, with our planner and baselines."""
