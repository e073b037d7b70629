"""Read X and y as tables of numbers, labels and dates."""
