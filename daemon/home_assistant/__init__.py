"""Shows the violations in Home Assistant, through its MQTT discovery.

topics      the names of the entities, and how to tell the daemon's own topics
entities    the configuration and the state of each entity
roster      which devices have entities, and what the store keeps of that
link        a connection of its own, on which the broker's echo confirms each message
announcer   the thread that keeps the broker's messages as they should be
"""
