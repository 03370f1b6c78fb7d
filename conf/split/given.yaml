_target_: emgsyn.data.splits.Given
