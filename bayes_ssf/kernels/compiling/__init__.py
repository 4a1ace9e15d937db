"""How the kernels are compiled, vectorised and linked."""
