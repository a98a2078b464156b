"""Arrays of distributions with the methods of those in `scipy.stats`."""
