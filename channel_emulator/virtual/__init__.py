"""Radios in software, on pseudo-terminals."""
