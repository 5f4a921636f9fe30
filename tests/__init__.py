import os

# Idle BLAS and OpenMP threads must sleep, as spinning takes the cores of the other workers. The
# libraries read these when they load, which is after this file and before any test.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# In the workers and other processes that the run starts, glibc then reuses the memory of large
# arrays. Otherwise it hands each back to the system, and pays for every page again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 * 2**20))
