"""What `sdchain explore` and `sdchain budget` add to the model: hardware checks and reports."""
