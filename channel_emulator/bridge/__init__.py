"""The bridge, which puts real radios in the emulator's place: ZeroMQ on one side, and air frames on the other."""
