"""Channel models from measurements."""
