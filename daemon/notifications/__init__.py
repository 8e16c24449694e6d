"""Tells people of the alarms. Each destination has a thread, and the engine waits for none.

settings      the tables [[notify]] and [[alertmanager]]
urls          puts a URL together from files and the environment
notifier      starts and stops the couriers, and says how they are doing
courier       one destination's loop: look, gather, deliver, retry, save
ledger        what one destination has been told, and what is news to it
ledger_file   that on disk
channel       what a courier needs of a destination, and why a delivery has failed
messages      the channel for [[notify]], through Apprise
alerts        the channel for [[alertmanager]]
pace          when a message may leave
wording       the news in a few lines
markup        keeps users' text from acting in a chat
"""
