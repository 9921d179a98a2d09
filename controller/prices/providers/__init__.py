"""One reader for each provider. Those that read tables have `recognises(feed)` and `read(feed)`."""
