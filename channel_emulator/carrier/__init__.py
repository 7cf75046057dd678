"""A carrier is one path for air frames. The bridges and the surveys know a real link only through this package."""
