"""The house beside the car: its meter, its main fuse and its solar surplus."""
