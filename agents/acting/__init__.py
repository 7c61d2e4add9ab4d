"""Carrying out a day interval by interval, with the policies that act on what happens."""
