"""The public classes and functions, which `exageo_py` itself exports."""
