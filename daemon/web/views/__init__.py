"""What the page asks for, under /api/page/. It changes with the page, and is no stable API.

endpoints   the paths
overview    the alarms, by severity and by place
inventory   a copy of all devices' values, as arrays
names       their ids and names, in a form that can be searched and sorted
last_seen   when those that send no times were last heard
devices     the list of devices, and one device
plots       a device's readings beside those of its peers
rules       the rules, with their text, counts and warnings
trials      tries a rule in a subprocess, within limits
trial       that subprocess
"""
