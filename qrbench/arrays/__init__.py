"""Arrays as every layer takes them: converted at the boundary, held dense or sparse, and measured robustly."""
