"""What the columns of a table are: measurements, bookkeeping, or labels of separate series."""
