"""Any IP network as a carrier: each air frame is one UDP datagram."""
