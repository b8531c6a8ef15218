"""The fit record, sums within clusters, and shared numerical tools."""
