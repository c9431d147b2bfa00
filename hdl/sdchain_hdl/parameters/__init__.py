"""A core as plain data: its parameters, pipeline schedule and register map."""
