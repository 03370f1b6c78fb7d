"""One module per command; the only place that knows Hydra."""
