"""Export and streaming."""
