"""Test vectors for other simulators, and the check of what they dump."""
