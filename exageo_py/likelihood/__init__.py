"""The Gaussian likelihood: its value, gradient and information."""
