"""The two ways to take a training step: fused CPU kernels, and ordinary PyTorch on any device."""
