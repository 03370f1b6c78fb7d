_target_: emgsyn.data.splits.Chronological
test_fraction: 0.3
