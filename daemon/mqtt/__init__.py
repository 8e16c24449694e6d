"""MQTT.

connection        one connection to the broker, the status topic, and the events in flight
wire, packets     the socket read in bulk, and PUBLISH and its answers as bytes
paho_adapter      the only module that knows the private members of paho and aiomqtt
inbox             the queue of messages that wait for the engine
credentials       the secrets that the configuration names
embedded_broker   a broker for trials
"""
