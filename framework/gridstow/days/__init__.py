"""Which days a year is sized on, and the rounds in which the whole year corrects that choice."""
