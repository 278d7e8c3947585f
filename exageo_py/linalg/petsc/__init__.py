"""All that is built on PETSc and SLEPc, which are optional and load on first use."""
