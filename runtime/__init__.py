"""What every node shares: model types, scenario, messages, sockets, clock, recording, errors."""
