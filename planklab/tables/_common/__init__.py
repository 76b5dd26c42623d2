"""What every stage of reading shares: cells, words, limits and the report."""
