"""The stored form of a model, and its migration from earlier formats."""
