"""The search for the cheapest word lengths that meet the limits on loss, EVM and ACLR."""
