"""Starting values, the optimiser, and what a fit concludes."""
