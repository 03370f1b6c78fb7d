_target_: emgsyn.training.losses.CrossEntropy
class_weights: null  # balanced, a weight for each class, or some by name: {rest: 0.2}
