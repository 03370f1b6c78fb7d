_target_: emgsyn.data.splits.HoldOut
by: repetition
test_fraction: 0.3  # the last repetitions are the test part,
test: null          # unless they are listed here
val: null
