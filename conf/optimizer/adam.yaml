_target_: torch.optim.Adam
lr: null            # null is trainer.learning_rate
weight_decay: null  # null is trainer.weight_decay
