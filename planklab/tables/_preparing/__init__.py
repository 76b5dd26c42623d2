"""Steps that make a table ready for a model."""
