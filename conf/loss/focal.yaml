_target_: emgsyn.training.losses.Focal
gamma: 2.0
class_weights: null  # balanced, a weight for each class, or some by name: {rest: 0.2}
