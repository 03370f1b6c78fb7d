# Cross-entropy for classes, and the mean squared error for continuous targets.
_target_: emgsyn.training.losses.TaskLoss
class_weights: null  # balanced, a weight for each class, or some by name: {rest: 0.2}
