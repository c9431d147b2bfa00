"""The simulators, the harness around a core, and the bench that drives it."""
