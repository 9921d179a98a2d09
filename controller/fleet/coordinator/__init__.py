"""`chargetide fleet run`: keeps a group of cars under a cap, through the broker."""
