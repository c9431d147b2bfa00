"""One module for each command. Each parses its arguments, calls the library and prints results."""
