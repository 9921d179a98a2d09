"""One reader a provider. Each for a table has `recognises(feed)` and `read(feed)`."""
