"""The float and fixed-point modulators, their front end, and conversion to input words."""
