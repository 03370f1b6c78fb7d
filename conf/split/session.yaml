_target_: emgsyn.data.splits.HoldOut
by: session
test_fraction: 0.3  # the last sessions are the test part,
test: null          # unless they are listed here
val: null
