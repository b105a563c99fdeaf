"""The primitives' loops in Numba, with hand-written gradients."""
