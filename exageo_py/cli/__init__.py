"""The exageo command: a thin layer over the API, one file for each subcommand."""
