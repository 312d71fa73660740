"""tubecert."""
