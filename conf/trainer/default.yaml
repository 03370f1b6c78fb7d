_target_: emgsyn.training.pipeline.TrainerSettings.of
accelerator: cpu      # cpu, gpu, mps or auto
devices: 1            # more than one trains with DDP
num_nodes: 1
max_epochs: 60        # an epoch is one pass over the frames, but 20 to 400 batches
patience: 10          # epochs without a lower validation loss before training stops
refit_epochs: 0       # then train a new head for this long on the validation frames too
members: 1            # more trains that many heads, and averages them
learning_rate: 3.0e-3
weight_decay: 0.01
batch_size: 256       # frames; for a head with memory, sequences
sequence_frames: 100  # the length of those sequences
input_noise: 0.0      # added to the standardised features while training
label_smoothing: 0.0
target_scale: each    # common: one scale for all targets, so that each counts by its variance
val_fraction: 0.2     # of the training trials, when the data gives no validation trials
progress: true
# Any other key goes to Lightning's Trainer, as these do.
precision: 32-true
gradient_clip_val: 1.0
accumulate_grad_batches: 1
fast_dev_run: false
profiler: null
strategy: auto
