"""What `inspect`, `init` and `check` find out about input files."""
