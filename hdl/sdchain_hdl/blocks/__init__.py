"""Amaranth blocks that every core shares."""
