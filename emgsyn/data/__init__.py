"""Trials, manifests, public data sets and splits."""
