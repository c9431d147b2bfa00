"""What a core is, as plain data: its parameters, schedule and register map."""
