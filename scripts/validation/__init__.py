"""The protocols behind the tables of docs/validation, which scripts/validate.py runs."""
