"""The tag model in PyTensor, from its parameters to its likelihood."""
