"""A faster route through ALSNet on a CPU, with the outputs and gradients of the stock layers."""
