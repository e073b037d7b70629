"""Where the rows are, and which lie near each other."""
