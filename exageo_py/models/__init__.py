"""Fields, motions, the model file, and the free parameters of a fit."""
