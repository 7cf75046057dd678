"""The node that answers each sample with a command, by the designed gains or a user's law."""
