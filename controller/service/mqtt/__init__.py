"""The controller's topics: prices and commands in; status, plan and acks out."""
