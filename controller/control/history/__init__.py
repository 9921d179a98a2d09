"""What the core records: sessions to learn from, the savings, and its own state."""
