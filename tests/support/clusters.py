"""What Kafka's tools print for a placement, which is given as brokers by `topic-partition`."""

import json


def assignment(placed, log_dirs=True):
    partitions = [
        {"topic": topic, "partition": int(number), "replicas": brokers}
        | ({"log_dirs": ["any"] * len(brokers)} if log_dirs else {})
        for name, brokers in placed.items()
        for topic, number in [name.rsplit("-", 1)]
    ]
    return json.dumps({"version": 1, "partitions": partitions})


def description(placed):
    lines, topics = [], {}
    for name, brokers in placed.items():
        topic, number = name.rsplit("-", 1)
        topics.setdefault(topic, {})[number] = ",".join(map(str, brokers))
    for topic, partitions in topics.items():
        counts = f"PartitionCount: {len(partitions)}\tReplicationFactor: 2"
        lines.append(f"Topic: {topic}\tTopicId: q1Zk0Yt2Rw6mXh3bVn8cLA\t{counts}\tConfigs: a=b")
        lines += (
            f"\tTopic: {topic}\tPartition: {number}\tLeader: {ids.split(',')[0]}"
            f"\tReplicas: {ids}\tIsr: {ids}\tElr: \tLastKnownElr: "
            for number, ids in partitions.items()
        )
    return "".join(f"{line}\n" for line in lines)


def log_dirs(placed, sizes, idle=()):
    def folder(broker):
        held = [name for name in placed if broker in placed[name]]
        partitions = [
            {"partition": name, "size": sizes[name], "offsetLag": 0, "isFuture": False}
            for name in held
        ]
        return {"partitions": partitions, "error": None, "logDir": "/var/lib/kafka"}

    ids = sorted({*idle, *(broker for brokers in placed.values() for broker in brokers)})
    brokers = [{"broker": broker, "logDirs": [folder(broker)]} for broker in ids]
    return (
        "Querying brokers for log directories information\n"
        f"Received log directory information from brokers {','.join(map(str, ids))}\n"
        f"{json.dumps({'brokers': brokers, 'version': 1})}\n"
    )
