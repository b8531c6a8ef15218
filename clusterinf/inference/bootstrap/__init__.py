"""Cluster bootstraps: one weight a cluster, draws in blocks."""
