"""Users' tables, read as they come.

text, workbook, table    bytes to rows of text cells
numbers, stamps, words   what one cell or heading means
layout, keys, channels   where the times, names and values of a time series stand
clock, tracks            readings placed in time
faults, sampling         what is wrong with them, and their mean over other intervals
"""
