"""Help with a failure: suspects, a shorter stimulus and its replay."""
