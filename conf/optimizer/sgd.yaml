_target_: torch.optim.SGD
lr: null            # null is trainer.learning_rate
weight_decay: null  # null is trainer.weight_decay
momentum: 0.9
