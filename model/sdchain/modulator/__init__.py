"""The float and fixed-point modulators, and the words that they take."""
