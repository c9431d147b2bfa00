"""Tunes the drive by simulating the link, and reports the resulting figures."""

from .wording import drive_figures, drive_rows, drive_warning, envelope_failure

__all__ = ["drive_figures", "drive_rows", "drive_warning", "envelope_failure"]
