"""One small driver interface, the drivers behind it, and the pendulum's physics."""
