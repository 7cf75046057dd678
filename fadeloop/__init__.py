"""fadeloop: a runtime for closing a control loop over a lossy wireless link."""
