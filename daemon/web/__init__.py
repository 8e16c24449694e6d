"""HTTP: the page, the API, the health checks, and who may use them.

start               puts the parts below together
server, tls         connections, on Tornado, and the certificate
exchange, lanes     a request and its answer, and the threads that work on it
routes              from a request to an answer
gate, origins       who is asking, from where, and whether they may
accounts            the file of users and tokens
sessions, throttle  who is logged in, and who must wait after failing to
api, calls          what each path of the API gives, and what it is given
state               the standing events, a page at a time
client, local       asks a running daemon, for the commands, and their credential
page/               the page's files, each served under its name
"""
