"""The core under test: its files, its ports and the packing of its beats."""
