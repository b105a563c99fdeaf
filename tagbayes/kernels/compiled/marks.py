"""Marks for the functions that compiled code may call."""

from numba.extending import register_jitable

#: Marks a function for use in kernels. A wild sampler step must give inf or NaN, never raise.
kernel = register_jitable(error_model="numpy")
#: Likewise, for one that neither makes nor returns arrays, and so need not count references.
inner_loop = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
#: The same, for one that is too long to repeat wherever it is called.
subroutine = register_jitable(error_model="numpy", _nrt=False)
