"""The hardware checks, plots and tables of `sdchain explore` and `sdchain budget`."""
