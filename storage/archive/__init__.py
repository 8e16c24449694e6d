"""The history that users look back on, in the folder `history` of the store.

episodes   each violation and fix from its start to its end, and what people did, in SQLite
rows       readings in memory
tail       the newest readings, in a file that is only appended to
segments   the older ones, as Parquet files
readings   finds readings in both, and keeps them within the bound

The engine reads none of it. What rules need of the past is in disk/history.py.
"""

FOLDER = "history"
