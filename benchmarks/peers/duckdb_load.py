"""Loads a CSV file into a table of DuckDB's, and prints the number of its rows."""

import importlib
import sys

database = importlib.import_module("duckdb").connect()  # only the peers' environment has it
database.execute("set enable_progress_bar = false")
path = sys.argv[1].replace("'", "''")
print(database.execute(f"create table t as from read_csv('{path}')").fetchone()[0])
