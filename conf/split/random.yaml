# The given split if there is one; else a random share of each person's trials of each label.
_target_: emgsyn.data.stratified.RandomTrials
test_fraction: 0.3
repeats: 1
seed: ${seed}
