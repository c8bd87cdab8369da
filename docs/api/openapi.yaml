openapi: 3.1.0
info:
  title: streamfair
  version: 1.3.0
  description: For JSON Lines and server-sent events, the schema is that of one line or one event's data.
servers: [{ url: "http://127.0.0.1:8420" }]
security: [{}, { token: [] }]
paths:
  /events:
    post:
      summary: Store one event, or JSON Lines of them
      description: >-
        Up to 32 MiB and 500,000 lines. A CloudEvent in binary mode gets its idempotency key from the
        headers ce-specversion, ce-source and ce-id. With dry_run in the query it is a 400; see
        /pools/{pool}/preview.
      parameters:
        - { name: wait, in: query, description: Answer with each outcome., schema: { type: boolean } }
      requestBody: &events
        required: true
        content:
          application/json: { schema: { $ref: event.schema.json } }
          application/x-ndjson: { schema: { $ref: event.schema.json } }
      responses:
        "200":
          description: With wait, one outcome for each event, in order.
          content:
            application/x-ndjson: { schema: { $ref: "#/components/schemas/Outcome" } }
        "202":
          description: The events are durable.
          content:
            application/json:
              schema: { type: object, required: [stored], properties: { stored: { type: integer } } }
        default: &error { $ref: "#/components/responses/Error" }
  /pools:
    get:
      summary: The open pools
      parameters:
        - name: like
          in: query
          description: >-
            Only those whose names differ from this one in case, spacing or Unicode form alone.
            Partitions of over 5,000 pools are left out.
          schema: { type: string }
      responses:
        "200":
          description: By name.
          content:
            application/json:
              schema:
                type: object
                required: [pools]
                properties:
                  pools: { type: array, items: { $ref: "#/components/schemas/Summary" } }
        default: *error
  /pools/{pool}:
    parameters: [&pool { name: pool, in: path, required: true, schema: { type: string } }]
    get:
      summary: Who holds what, as of one seq
      responses:
        "200":
          description: The allocation.
          content:
            application/json:
              schema:
                type: object
                required: [pool, seq, epoch, allocator, agents, weights, moves, owners, holders, waiting, unfair]
                properties:
                  pool: { type: string }
                  seq: { type: integer }
                  epoch: { type: integer, description: Differs each time the pool is opened. }
                  allocator: { type: string }
                  agents: &names { type: array, items: { type: string } }
                  weights: &texts { type: object, additionalProperties: { type: string } }
                  moves: { type: integer }
                  capacities:
                    description: Of the agents that have one.
                    type: object
                    additionalProperties: &integer { type: integer }
                  paused: *names
                  at: &instant { type: [string, "null"], format: date-time }
                  next_tick: { <<: *instant, description: "With rules of time: when a tick is next needed. at is that of the latest." }
                  offers: &offers { $ref: "change.schema.json#/properties/offers", description: The open offers. }
                  off_duty: *names
                  zones: { <<: *texts, description: "Of the agents that name one, if any do." }
                  columns:
                    description: "What the allocator adds to the table of show: by heading, a cell for each agent. The words may change."
                    type: object
                    additionalProperties: *names
                  notes: { <<: *names, description: What it adds under that table. The words may change. }
                  total_score: { type: string, description: On match. }
                  weakest:
                    description: "On match: of the items that have a holder, the ten with the lowest scores."
                    type: array
                    items: { $ref: "#/components/schemas/ItemScore", required: [item] }
                  under_minimum:
                    description: "On match: each agent that is under its minimum, to how many items it lacks."
                    type: object
                    additionalProperties: *integer
                  loads:
                    description: "On level: by node."
                    type: object
                    additionalProperties: { $ref: "#/components/schemas/NodeLoad" }
                  unfair: &unfair
                    description: As in the latest change, or null.
                    anyOf: [{ type: "null" }, { $ref: "change.schema.json#/properties/unfair" }]
                  owners:
                    description: Each item that has a holder, to its first (on level its leader), in order of arrival.
                    type: object
                    additionalProperties: { type: string }
                  holders:
                    description: Each item with several copies, to all who hold it.
                    type: object
                    additionalProperties: *names
                  waiting:
                    description: The items that lack a holder for some copy, in order of service.
                    type: array
                    items: { type: string }
                  copies: { description: Where not 1., type: object, additionalProperties: *integer }
                  priorities: { description: Where not 0., type: object, additionalProperties: *integer }
                  unheld:
                    description: Each item with no holder, to its place from 0 among all items in order of arrival.
                    type: object
                    additionalProperties: *integer
        default: *error
  /pools/{pool}/changes:
    parameters: [*pool]
    get:
      summary: One pool's changes, with no gap, until it closes
      description: &eventSource >-
        A request that follows with "Accept: text/event-stream" gets, in place of 429 or 503, a stream
        that has the reason as a comment and breaks off, so that a browser's EventSource returns.
      parameters:
        - { name: after, in: query, description: A seq., schema: { type: integer, minimum: -1 } }
        - name: epoch
          in: query
          description: Answer 410 if the pool has been opened anew since it had this epoch.
          schema: { type: integer }
        - &follow { name: follow, in: query, schema: { type: boolean, default: true } }
        - &resume { name: Last-Event-ID, in: header, schema: { type: string } }
      responses:
        "200":
          description: Server-sent events, or JSON Lines up to now if follow is false.
          headers:
            Streamfair-Epoch: { schema: { type: integer } }
          content: &changes
            text/event-stream: { schema: { $ref: change.schema.json } }
            application/x-ndjson: { schema: { $ref: change.schema.json } }
        "204": { description: The pool is closed and there is nothing more to follow. }
        default: *error
  /pools/{pool}/agents/{agent}:
    parameters: [*pool, { name: agent, in: path, required: true, schema: { type: string } }]
    get:
      summary: An agent's bundle and rules, and how it fares
      responses:
        "200":
          description: Values are decimal strings, as this agent sees them.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Explanation" } }
        default: *error
  /pools/{pool}/items/{item}:
    parameters: [*pool, { name: item, in: path, required: true, schema: { type: string } }]
    get:
      summary: Who holds an item, who else could, and why it waits
      responses:
        "200":
          description: The explanation.
          content:
            application/json: { schema: { $ref: "#/components/schemas/ItemExplanation" } }
        default: *error
  /pools/{pool}/search:
    parameters: [*pool]
    get:
      summary: Agents and items by a part of their names, in any case
      parameters: [{ name: text, in: query, schema: { type: string } }]
      responses:
        "200":
          description: Up to 8 of each, with an exact match first.
          content:
            application/json:
              schema: { type: object, required: [agents, items], properties: { agents: *names, items: *names } }
        default: *error
  /pools/{pool}/overview:
    parameters: [*pool]
    get:
      parameters: [{ name: order, in: query, schema: { enum: [listed, worst], default: listed } }]
      summary: What the live page draws. Fields beyond the summary may change with the page.
      responses:
        "200":
          description: The overview.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Summary" } }
        default: *error
  /pools/{pool}/preview:
    parameters: [*pool]
    post:
      summary: What events would do to the pool. Nothing is stored.
      description: >-
        It needs only the right to read. An event that names no pool is for this one, and one that
        names another is a 400. 503 if the memory budget has no room for a copy of the pool.
      requestBody: *events
      responses:
        "200":
          description: As from /events with wait. A rejection's source has the file "preview" and the event's number.
          content:
            application/x-ndjson: { schema: { $ref: "#/components/schemas/Outcome" } }
        default: *error
  /pools/{pool}/snapshot:
    parameters: [*pool]
    get:
      summary: The pool as a file for snapshot import
      responses:
        "200": { description: The file., content: { application/x-ndjson: {} } }
        default: *error
  /changes:
    get:
      summary: Every pool's changes, from the oldest that is held
      description: *eventSource
      parameters: [*follow, *resume]
      responses:
        "200": { description: As for one pool; ids are opaque., content: *changes }
        default: *error
  /rejects:
    get:
      summary: The latest rejections, oldest first
      parameters:
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
      responses:
        "200":
          description: The rejections.
          content:
            application/json:
              schema:
                type: object
                required: [rejects]
                properties:
                  rejects: { type: array, items: { $ref: rejection.schema.json } }
        default: *error
  /healthz:
    get:
      summary: Whether the process is alive
      security: []
      responses:
        "200": { description: It is., content: { application/json: {} } }
  /readyz:
    get:
      summary: Whether it is restored and connected
      security: []
      responses:
        "200": &readiness
          description: What it waits for, by part; with 200, nothing.
          content:
            application/json:
              schema:
                type: object
                required: [ready, waiting_for]
                properties: { ready: { type: boolean }, waiting_for: *texts }
        "503": *readiness
  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200": { description: The metrics., content: { text/plain: {} } }
        default: *error
webhooks:
  change:
    post:
      summary: One whole change, to each endpoint of serve --webhooks
      description: At least once, and in order for each pool. It is signed as Standard Webhooks defines.
      security: []
      parameters:
        - { name: webhook-id, in: header, required: true, description: The same when it is sent again., schema: { type: string } }
        - { name: webhook-timestamp, in: header, required: true, description: "Of this attempt, in Unix seconds.", schema: { type: integer } }
        - { name: webhook-signature, in: header, required: true, description: One v1 signature for each secret., schema: { type: string } }
      requestBody:
        required: true
        content:
          application/json: { schema: { $ref: change.schema.json } }
      responses:
        2XX: { description: The change is taken. }
        default: { description: It is sent again. Retry-After is honoured. }
components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: >-
        A token may be limited to some pools, and to reading. Lists and streams then leave out the
        other pools, and /metrics needs a token for all pools.
  responses:
    Error:
      description: >-
        400 a wrong request, 401 no valid token, 403 outside the token's rights, or a foreign Origin
        or Host, 404 no such pool, agent or item,
        410 changes no longer held, 413 too large, 429 overloaded, 503 the log or the pool
        is not available just now, 504 stored but not yet applied.
      content:
        application/json:
          schema: { type: object, required: [error], properties: { error: { type: string } } }
  schemas:
    Summary:
      type: object
      required: [pool, seq, allocator, agents, items, moves, waiting, unfair]
      properties:
        pool: { type: string }
        seq: { type: integer }
        allocator: { type: string }
        agents: { type: integer }
        items: { type: integer }
        moves: { type: integer }
        waiting: { type: integer, description: How many items lack a holder for some copy. }
        unfair: *unfair
    Outcome:
      type: object
      required: [status]
      properties:
        owner: { type: [string, "null"], description: The first holder of the event's item. }
        holders: { type: array, items: { type: string }, description: "All of them, if it has several copies." }
        waits: { const: true, description: If a copy of that item has no holder. }
        note: { type: string, description: On a repeat that may not have been meant as one. }
      oneOf:
        - { $ref: change.schema.json, properties: { status: { const: accepted } } }
        - { $ref: rejection.schema.json, properties: { status: { const: rejected } } }
        - { required: [pool, seq], properties: { status: { const: repeat } } }
    Explanation:
      type: object
      allOf:
        - description: On match.
          properties:
            minimum: { type: integer }
            under_minimum: { type: integer, description: How many items it lacks of that. }
            zone_load: { type: integer, description: "How many items the agents of its zone hold together, if that has a capacity." }
            zone_capacity: { type: integer, description: The most that they may. }
        - $ref: "#/components/schemas/NodeLoad"
      required: [pool, seq, agent, guarantee, weight, bundle, value, share, fair_share, envies, text]
      properties:
        pool: { type: string }
        seq: { type: integer }
        agent: { type: string }
        text: &text { type: array, items: { type: string }, description: The same in sentences. Their words may change. }
        guarantee: { enum: [EF1, PROPa, share, score, level], description: "The last three are rota's, match's and level's." }
        takes_rules: { type: boolean, description: Whether the pool's allocator does. }
        weight: { type: string }
        capacity: { type: [integer, "null"] }
        skills: *names
        paused: { type: boolean }
        full: { type: boolean }
        off_duty: { type: boolean, description: This and the next seven are there in a pool with rules of time. }
        duty_until: { <<: *instant, description: When it next goes on or off duty. }
        wrapping_up: { type: boolean }
        wrap_up_until: *instant
        offers: *offers
        misses: { type: integer, description: How many offers in a row it has let lapse. }
        period_full: { type: boolean, description: Whether it has had all that per_period allows. }
        per_period:
          type: object
          additionalProperties: { type: object, required: [limit, used] }
        zone: { type: [string, "null"] }
        per_group: { type: [integer, object, "null"], description: "Its own, or else the pool's." }
        full_groups: { <<: *names, description: The groups of which it holds as much as per_group allows. }
        bundle: *names
        value: { type: string, description: "Of the bundle; on rota and level, its size." }
        share:
          type: [number, "null"]
          description: >-
            Of all bundles' value, less the goods that the agent may not hold; on rota, of all that
            was received; on match and level, of the total score or size. Null if that is 0.
        fair_share: { type: number, description: "The agent's part of all the weights; on rota, of all that is due; on level, of the size." }
        restricted: { type: boolean, description: Whether share leaves out an item that the agent may not hold. }
        values_nothing: { type: boolean, description: Whether there are items and each is worth 0 to it. }
        open: { type: integer, description: "On rota: how many items it holds now." }
        given: { type: integer, description: "On rota: how many count on its account." }
        received: { type: string, description: "On rota: their sizes together." }
        due: { type: string, description: On rota. }
        behind: { type: string, description: "On rota: due less received." }
        envies:
          type: array
          items:
            type: object
            required: [agent, value, by, without]
            properties:
              agent: { type: string }
              value: { type: string, description: "Of that agent's bundle, as far as the rules count it." }
              by: { type: string }
              without:
                description: The item whose removal ends the envy. Under PROPa, or in an unfair pool, there may be none.
                type: [object, "null"]
                required: [item, owner, value]
    NodeLoad:
      description: On level.
      properties:
        copies: { type: integer }
        size: { type: string }
        leaders: { type: integer, description: How many items of several copies it leads. }
        shares:
          description: Its share of each of these three. Null while it is paused.
          type: [object, "null"]
          properties: { copies: { type: number }, size: { type: string }, leaders: { type: number } }
    ItemScore:
      description: On match.
      properties:
        score: { type: string, description: The sum over its holders. }
        scores: { <<: *texts, description: By holder. }
        spare:
          description: The best three agents that are able to take a copy, be it a holder's.
          type: array
          items: { type: object, required: [agent, score] }
    ItemExplanation:
      type: object
      allOf:
        - $ref: "#/components/schemas/ItemScore"
        - description: On level.
          properties:
            size: { type: string }
            leader: { type: [string, "null"], description: "Its first holder, if it has several copies." }
      required: [pool, seq, item, holders, copies, missing, why, others, text]
      properties:
        pool: { type: string }
        seq: { type: integer }
        item: { type: string }
        text: *text
        holders: *names
        copies: { type: integer }
        priority: { type: integer }
        pinned: { anyOf: [{ type: boolean }, *names] }
        group: { type: [string, "null"] }
        prefer: { type: array, items: *names, description: Its tiers. }
        per_zone: { type: [integer, "null"], description: "The most copies that a zone may get, if it has several and there are zones." }
        offers: *offers
        missed_by: { <<: *names, description: The agents that are passed over because their offer lapsed. }
        waiting_since: *instant
        escalates_at: *instant
        expires_at: *instant
        missing: { type: integer, description: How many copies wait. }
        place: { type: [integer, "null"], description: "In the order of service, from 1, if it waits." }
        why: { type: [string, "null"], description: "If it waits, why, in words." }
        obstacles: { type: string, description: "What stops the agents that are not able, in words." }
        others:
          description: >-
            The agents that do not hold it, each under the most lasting thing that stops it, or
            else under able, the keenest first. Unlisted means not in only. The later ones here are the more lasting.
          type: object
          propertyNames:
            enum: [able, full, group_full, zone_full, zone_at_capacity, no_space, overdue, wrapping_up, period_full,
              off_duty, paused, unskilled, excepted, unlisted]
          additionalProperties:
            type: object
            required: [count, agents]
            properties: { count: { type: integer }, agents: { type: array, maxItems: 100 } }
