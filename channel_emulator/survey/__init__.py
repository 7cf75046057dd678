"""A survey measures a real link in both directions, with no plant."""
