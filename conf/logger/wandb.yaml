# Needs the extra "wandb". Writes into ./wandb.
_target_: pytorch_lightning.loggers.WandbLogger
project: emgsyn
name: null     # null is the run's folder
offline: true  # nothing is sent until wandb sync; false logs to your account as it trains
