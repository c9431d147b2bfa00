"""What an installed copy has: its examples, and the tools that it finds."""
