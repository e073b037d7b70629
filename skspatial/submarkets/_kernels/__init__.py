"""The compiled code of the submarkets. An edit in this folder compiles it anew."""
