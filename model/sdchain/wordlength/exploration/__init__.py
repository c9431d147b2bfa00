"""The search for the cheapest word lengths that keep the BER."""
