"""Runs the solver and the daemon on an emulated Cortex-A53, the processor of a Pi Zero 2 W."""
