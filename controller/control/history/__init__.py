"""What the core remembers: history to learn from, the accounts, and its own state."""
