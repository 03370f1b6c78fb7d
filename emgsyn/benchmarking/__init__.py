"""Many people, data sets and models at once, with paired statistics; and the ranking of sweeps."""
