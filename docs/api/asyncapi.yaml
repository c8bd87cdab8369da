asyncapi: 3.0.0
info:
  title: streamfair
  version: 1.3.0
  description: The service's topics on Kafka and MQTT. Operations are named from the service's side.
defaultContentType: application/json
servers:
  kafka: { host: "127.0.0.1:9092", protocol: kafka }
  mqtt: { host: "127.0.0.1:1883", protocol: mqtt }
channels:
  kafkaEvents:
    address: "{prefix}.events"
    description: Key each record by its pool.
    servers: &kafka [{ $ref: "#/servers/kafka" }]
    parameters: &prefix
      prefix: &prefixParameter { default: streamfair }
    messages: &event
      event: { $ref: "#/components/messages/event" }
  kafkaChanges:
    address: "{prefix}.changes"
    description: Keyed by pool. Exactly once for a consumer with isolation.level=read_committed.
    servers: *kafka
    parameters: *prefix
    messages: &change
      change: { $ref: "#/components/messages/change" }
  kafkaRejects:
    address: "{prefix}.rejects"
    servers: *kafka
    parameters: *prefix
    messages:
      rejection: { $ref: "#/components/messages/rejection" }
  mqttEvents:
    address: "{prefix}/events"
    description: Publish with QoS 1.
    servers: &mqtt [{ $ref: "#/servers/mqtt" }]
    parameters: *prefix
    messages: *event
  mqttChanges:
    address: "{prefix}/pools/{pool}/changes"
    description: >-
      QoS 1, at least once. Drop repeats by seq and part. Changes are split to fit the broker's
      packets, and a part may have a slice of agents, weights or waiting, or none.
    servers: *mqtt
    parameters:
      prefix: *prefixParameter
      pool: &encoded { description: Percent-encoded. }
    messages: *change
  mqttAgentChanges:
    address: "{prefix}/pools/{pool}/agents/{agent}"
    description: The changes in which this agent gains or loses, with only those entries and no waiting.
    servers: *mqtt
    parameters: { prefix: *prefixParameter, pool: *encoded, agent: *encoded }
    messages: *change
operations:
  readKafkaEvents: { action: receive, channel: { $ref: "#/channels/kafkaEvents" } }
  writeKafkaChanges: { action: send, channel: { $ref: "#/channels/kafkaChanges" } }
  writeKafkaRejects: { action: send, channel: { $ref: "#/channels/kafkaRejects" } }
  readMqttEvents: { action: receive, channel: { $ref: "#/channels/mqttEvents" } }
  writeMqttChanges: { action: send, channel: { $ref: "#/channels/mqttChanges" } }
  writeMqttAgentChanges: { action: send, channel: { $ref: "#/channels/mqttAgentChanges" } }
components:
  messages:
    event: { payload: { $ref: event.schema.json } }
    change: { payload: { $ref: change.schema.json } }
    rejection: { payload: { $ref: rejection.schema.json } }
