"""Prints, as JSON lines, the edges that a recursive query adds to a file's own."""

import importlib
import sys

QUERY = """
copy (
    with recursive
        given as (select src, dst from read_json($path) where op = 'edge'),
        reached as (
            from given union select reached.src, given.dst from reached, given
            where reached.dst = given.src
        )
    from reached except from given order by all
) to '/dev/stdout' (format json)
"""

database = importlib.import_module("duckdb").connect()  # only the peers' environment has it
database.execute("set enable_progress_bar = false")
database.execute(QUERY, {"path": sys.argv[1]})
