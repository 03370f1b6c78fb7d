_target_: emgsyn.heads.linear.Linear
ridge: null  # chosen on validation frames
