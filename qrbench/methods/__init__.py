"""What a method name means: its solver, options and tuning."""
