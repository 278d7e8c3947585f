"""Ranks and threads, and errors that all ranks raise together."""
