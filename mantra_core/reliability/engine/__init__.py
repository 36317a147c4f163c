"""The compiled path kernel, and the arrays that it reads. Importing any of it imports numba."""
