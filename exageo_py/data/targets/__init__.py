"""Where to predict or simulate: tables, grids and specs, and their points in the model's frame."""
