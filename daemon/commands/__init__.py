"""The commands. Each imports the engine only when it runs, to keep --help quick.

on_files, on_histories, on_daemon, on_alarms, on_users, on_rules, on_links, on_cases
                      their arguments and help
shared, read_options  what several of them take
remarks               what they say on standard error
progress              show how far a long one has got
asking                the questions of `discover --ask`
operate               look at a daemon or its store
load, sending         send it files, and prune what they no longer give
act, past             send it a mute or the like, and show its history
notify_test           try the destinations of notifications
kept_traces           the history's readings, for `discover --series`
reload                have a daemon read its files again
export                write a graph
init, doctor          set up an installation, and look at its machine
"""
