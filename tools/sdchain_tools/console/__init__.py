"""The commands' printed output."""
