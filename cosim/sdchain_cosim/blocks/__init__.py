"""Blocks with stages around the loop: our front end, or the user's own `before` and `after`."""
