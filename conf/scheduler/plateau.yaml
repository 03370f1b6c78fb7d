# Lowers the rate when the validation loss has not fallen for some epochs.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.3
patience: 3
