"""The driver's page, and the HTTP routes behind it. It only reads views and gives commands."""
