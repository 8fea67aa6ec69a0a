"""Print the flops a second of the system OpenBLAS's DGEMM: the best of three products of order 3000."""

import ctypes
import ctypes.util
import time

import numpy as np

ORDER = 3000
COLUMN_MAJOR, NOT_TRANSPOSED = 102, 111

dgemm = ctypes.CDLL(ctypes.util.find_library("openblas")).cblas_dgemm
a, b, c = np.random.default_rng(0).random((3, ORDER, ORDER))
left, right, product = ((ctypes.c_void_p(matrix.ctypes.data), ORDER) for matrix in (a, b, c))
one, zero = ctypes.c_double(1), ctypes.c_double(0)
seconds = []
for _ in range(3):
    start = time.perf_counter()
    dgemm(COLUMN_MAJOR, NOT_TRANSPOSED, NOT_TRANSPOSED, ORDER, ORDER, ORDER, one, *left, *right, zero, *product)
    seconds.append(time.perf_counter() - start)
print(2 * ORDER**3 / min(seconds))
