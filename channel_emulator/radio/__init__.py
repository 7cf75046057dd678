"""IEEE 802.15.4 radios on serial ports: finding them, setting them up, and sending through them."""
