_target_: emgsyn.data.splits.KFold
by: repetition  # repetition, session, subject or time
folds: 3        # null leaves out one at a time
