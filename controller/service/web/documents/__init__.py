"""What the routes answer, each made from one frozen view."""
