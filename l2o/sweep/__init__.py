"""W&B sweep files: one trial for `wandb agent`, and the whole sweep on this machine."""
