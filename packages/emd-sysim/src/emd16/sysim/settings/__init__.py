"""The scenario's schema, one module for each table of a scenario file."""
