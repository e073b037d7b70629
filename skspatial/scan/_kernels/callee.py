"""A decorator for the functions that kernels call."""

from numba.extending import register_jitable

# A callee is compiled into the kernels that call it, and cached with them. It lacks the
# wrappers through which Python would call it, which take longer to compile than most of
# these functions do. Called from Python, it runs as plain Python.
callee = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
