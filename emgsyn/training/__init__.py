"""Lightning modules, cross-validation and the front-end cache."""
