"""Reads numbers from text: CSV and similar tables, and arrays in source code."""
