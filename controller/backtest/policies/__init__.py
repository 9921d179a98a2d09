"""The ways of charging that a backtest compares."""
