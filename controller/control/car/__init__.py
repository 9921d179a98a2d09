"""The one estimate of the car: whose it is, where, what it holds, and whether it charges."""
