"""MQTT.

connection        one connection to the broker, and all that waits for the broker's answer
pings             tells an answer that is lost from one that is only late
features          learns whether the broker has retained messages and QoS 1
sizes             learns how large a message the broker takes
subscriptions     keeps the session subscribed to what is wanted
wire, packets     the socket read in bulk, and PUBLISH and its answers as bytes
paho_adapter      the only module that knows the private members of paho and aiomqtt
inbox             the queue of messages that wait for the engine
credentials       the secrets that the configuration names
embedded_broker   a broker for trials
"""
