"""Sign-off over an envelope: lists the corners, measures each, and diagnoses the worst."""
