"""Shared utilities: files, subprocesses, progress, errors, size limits and check results."""
