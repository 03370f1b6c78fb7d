# Falls along half a cosine, over all the steps of trainer.max_epochs.
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
eta_min: 0.0
