"""Files and arrays in, observations out."""
