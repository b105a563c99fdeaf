"""Compiled numerical kernels with hand-written gradients, and their PyTensor Op."""
