"""Tests and diagnostics, computed from fits."""
