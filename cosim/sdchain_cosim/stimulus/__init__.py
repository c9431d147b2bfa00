"""Inputs that earn a pass, made without a simulator."""
