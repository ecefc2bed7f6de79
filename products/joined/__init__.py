"""One series from overlapping arcs, and the files that hold it."""
