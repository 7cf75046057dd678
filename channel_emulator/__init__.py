"""The link between controller and actuator, emulated or by radio."""
