"""Results in, text and files out. No statistics."""
