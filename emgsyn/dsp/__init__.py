"""Filters, windows, features and onsets."""
