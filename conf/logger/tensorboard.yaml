# Writes into the run's tensorboard/, which the other loggers keep too.
_target_: pytorch_lightning.loggers.TensorBoardLogger
