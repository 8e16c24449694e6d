"""What each loaded file gave, so that `load --prune` can remove what a later version lacks.

requests    what `load` asks of the daemon over MQTT, and the answers
manifests   what the files of one command give; this and the next run in `load`
pruning     what earlier loads gave beyond that, and how much of it would go
holdings    what the graph holds now; this and the next run on the engine's thread
register    the store's record, and the answers to the requests
"""
