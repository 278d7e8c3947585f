"""One small interface to a symmetric matrix, on LAPACK or ScaLAPACK."""
