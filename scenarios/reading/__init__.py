"""Users' tables, read as they come.

text, workbook, table    bytes to rows of text cells
numbers, stamps, words   what one cell or heading means
quantities, money        the units of a member or edge table, and of a price
unfolding, nem12         a date and a time for every reading
layout, times, columns   where the header, times and values of a time series stand
keys, channels           each series, with its name and unit
zones, clock             the clock that a file keeps
steps, tracks            readings placed in time
faults, sampling         what is wrong with them, and their mean over other intervals
"""
