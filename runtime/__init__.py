"""What every node shares.

Each subpackage imports only those before it: model, files, scenario, safety, host, transport, recording.
"""
