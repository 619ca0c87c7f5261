model_checkpoint: # writes to checkpoints/<stage>/
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  save_top_k: -1
  every_n_epochs: 1
