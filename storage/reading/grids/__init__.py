"""Each format of table as rows of cells.

grid                    what they all give, and the limits that they share
delimited, separators   CSV, Campbell's TOA5 and InfluxDB's annotated CSV
workbooks               xlsx and its kin
typed                   Parquet, Arrow tables and pandas frames
records                 plain JSON
"""
