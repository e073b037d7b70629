"""The compiled loops of the model of comparable sales."""
