"""`chargetide demo`: the real daemon with a simulated car and a simulated clock."""
