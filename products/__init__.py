"""Final products: when an arc is due, the worker that makes it, and the series joined from all arcs."""
