"""From a model and points to tiles of the covariance, and sums against its derivatives."""
