"""Kafka, Elasticsearch and OpenSearch: from their `listings` to the `plans` that they run."""
