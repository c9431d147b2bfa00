"""The sdchain command, its plots and its reports."""
