"""What a model says beyond its data: predictions, draws, and the errors of held-out values."""
