"""What the real process costs with everything configured."""
