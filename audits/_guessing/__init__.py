"""Guesses coins from scores. The coins are read only to count the wrong guesses."""
