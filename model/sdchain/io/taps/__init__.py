"""Imports feedback taps that were designed with another tool."""
