"""The search for the best taps on the integer grid."""
