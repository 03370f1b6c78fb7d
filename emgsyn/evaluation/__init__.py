"""Offline, online and clinical measures."""
