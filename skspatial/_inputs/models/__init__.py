"""What a fitted model is, and an adapter that builds one from each library."""
