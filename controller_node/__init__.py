"""State in, command out."""
