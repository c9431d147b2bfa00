"""The architectures, as Amaranth components."""
