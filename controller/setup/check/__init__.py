"""What `chargetide check` tries. Nothing here switches the charger or writes to the state."""
