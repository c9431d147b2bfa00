"""The packaged example specs, and the check of dependencies behind `sdchain doctor`."""
