"""Signals with known ground truth."""
