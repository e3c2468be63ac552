"""What both engines start from and return."""
