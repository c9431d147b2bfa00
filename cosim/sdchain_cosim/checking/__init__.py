"""From what a core did to a verdict."""
