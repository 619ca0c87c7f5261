checkpoint_every_s: 2 # at the end of an epoch, if this long has passed
progress_bar: true
best_epoch_page: false # dual_cnn: plot the validation cells at each new best epoch
gradient_histograms: false # with logger=tensorboard or logger=wandb
