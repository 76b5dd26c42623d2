"""Serving the course to a class: its routes, its kernels and the Voilà template.

Only the command line imports this package. docs/hosting.md is its manual.
"""
