"""Finding the columns that say when a row was sampled, and reading them."""
