"""`starclean demo`: `site` is the story, `day` what follows it, and `play` tells both over MQTT."""
