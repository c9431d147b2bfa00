"""The tuned drive: choosing it by simulating the link, and saying what it costs."""

from .wording import drive_figures, drive_rows, drive_warning, envelope_failure

__all__ = ["drive_figures", "drive_rows", "drive_warning", "envelope_failure"]
