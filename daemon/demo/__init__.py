"""`starclean demo`: `site` is the story, and `play` tells it over MQTT."""
