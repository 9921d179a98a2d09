"""A first configuration, made from flags or from answers at a terminal."""
