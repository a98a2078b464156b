"""Commands that build and check the book and the package."""
