"""The commands of the grid and the driver: read, judged, held and audited."""
