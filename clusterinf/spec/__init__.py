"""The spec: its keys, defaults and checks."""
