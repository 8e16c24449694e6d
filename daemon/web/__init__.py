"""HTTP, all of it read-only.

server     listens, and decides who is answered
routes     from a request to an answer
api, calls what each path of the API gives, and what it is given
state      the standing events, a page at a time
client     asks a running daemon, for the commands
page.*     the page, with drawing.js
"""
