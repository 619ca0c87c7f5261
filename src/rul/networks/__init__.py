"""Plain `nn.Module`s, which know nothing of cells or training."""
