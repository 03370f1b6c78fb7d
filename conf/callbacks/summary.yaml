# Prints the layers and their numbers of parameters.
summary:
  _target_: pytorch_lightning.callbacks.ModelSummary
  max_depth: 3
