"""The CF conventions: what a file's attributes say of its axes, times and stored numbers."""
