"""What a cycle writes, and how it is read back."""
