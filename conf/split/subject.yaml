_target_: emgsyn.data.splits.HoldOut
by: subject
test_fraction: 0.3  # the last subjects are the test part,
test: null          # unless they are listed here
val: null
