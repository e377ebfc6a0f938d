"""The choice of what to buy when, for one future or for several at once."""
