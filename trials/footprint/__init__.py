"""What the real process costs with everything configured."""

MAX_MEMORY_MB = 190
