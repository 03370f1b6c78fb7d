# The given split if there is one; else random folds with the same share of each person's labels.
_target_: emgsyn.data.stratified.StratifiedFolds
folds: 5  # fewer if a label has fewer trials
seed: ${seed}
