"""What a federation's operator runs: the hub, or without one a certificate authority and a relay."""
