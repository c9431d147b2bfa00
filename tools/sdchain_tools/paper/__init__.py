"""The experiments of Keung and Ma's paper."""
