"""One module for each command: arguments in, one library call, results out."""
