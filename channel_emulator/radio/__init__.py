"""IEEE 802.15.4 radios on serial ports, and the bridge that puts them in the emulator's place."""
