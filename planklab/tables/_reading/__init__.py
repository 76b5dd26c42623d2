"""From a grid of text cells to a table of numbers and labels, indexed by time."""
