"""The stage contract and the chain."""
