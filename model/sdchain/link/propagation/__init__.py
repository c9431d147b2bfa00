"""What lies between the antennas and the users: channels from a model or from a file."""
