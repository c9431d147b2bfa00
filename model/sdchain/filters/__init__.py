"""Filter design: noise responses, objectives, the cone program and the closed forms."""
