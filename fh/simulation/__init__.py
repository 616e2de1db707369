"""Simulated arrays, noise and binaries."""
