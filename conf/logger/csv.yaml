# Writes csv_logs/version_0/metrics.csv into the run.
_target_: pytorch_lightning.loggers.CSVLogger
name: csv_logs
