"""A grid as a table of vertices, edges or readings.

table                  puts the rest together
preambles, headers     where the data start, and what the header and the options say of each column
body                   the rows in blocks, and each column's tally
roles, evident         which columns are the times and ids
values                 each column's type, and its values
times, zones           each row's time
checks                 what is wrong with the ids
rows                   the rows as writes
"""
