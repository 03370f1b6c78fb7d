# Rises to the learning rate and then falls to nearly zero, over all the steps of trainer.max_epochs.
_target_: torch.optim.lr_scheduler.OneCycleLR
pct_start: 0.15  # the share of the steps that rise
