"""The dashboard and MQTT. They live in a process of their own, so that they can never hold up the loop."""
