"""What is known of the car, from its devices, and whether it does as it is told."""
