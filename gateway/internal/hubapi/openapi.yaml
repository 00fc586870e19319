# Served as JSON. openapi.go adds the schema Hub, which it makes from config.Hub.
openapi: 3.1.0
info:
  title: Manifold's hubs
  version: "1"
  description: >-
    Makes, reads, changes and deletes hubs at run time, on the admin listener of any node.
    A hub that is made here is a stored hub. One of the configuration file can only be read.
servers:
  - url: /
security:
  - accessKey: []

paths:
  /api/v1/hubs:
    get:
      operationId: listHubs
      summary: List the file's hubs and the stored ones, by name
      parameters:
        - {name: limit, in: query, description: The size of a page., schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
        - {name: after, in: query, description: The former page's `next`., schema: {type: string}}
      responses:
        "200":
          description: One page.
          content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /api/v1/hubs/{name}:
    parameters:
      - name: name
        in: path
        required: true
        description: The hub's name, in any case.
        schema: {type: string, pattern: '^[A-Za-z][A-Za-z0-9_`,.\[\]-]{0,127}$'}
    get:
      operationId: getHub
      summary: Read a hub, with its secrets masked
      responses:
        "200":
          description: A stored hub as it was written, or one of the file with its defaults.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            Manifold-Source: {$ref: "#/components/headers/Source"}
          content: &hub {application/json: {schema: {$ref: "#/components/schemas/Hub"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NoHub"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      operationId: putHub
      summary: Make or replace a stored hub
      parameters:
        - name: generate
          in: query
          description: >-
            Fill in the Pusher app's `app_id`, `key` and `secret` where they are absent or empty, and each empty one of
            `access_keys`. A new hub without `access_keys` gets one. Only this reply shows the generated secrets.
            A block that leaves out a credential which the hub has gets 400, but for a key and secret that move to `extra_keys`.
          schema: {type: boolean, default: false}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      requestBody:
        required: true
        description: The whole block, of up to 256 KiB. A mask keeps the stored secret, and `${NAME}` is plain text.
        content: *hub
      responses:
        "200":
          description: The hub was replaced, or was already so.
          headers: &written
            ETag: {$ref: "#/components/headers/ETag"}
            Manifold-Source: {$ref: "#/components/headers/Source"}
            Warning: {description: "Set if the node has neither Redis nor `data_dir`, and so loses the hub when it stops.", schema: {type: string}}
          content: *hub
        "201": {description: The hub was made., headers: *written, content: *hub}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/FileHub"}
        "412": {$ref: "#/components/responses/Stale"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "507": {$ref: "#/components/responses/Full"}
    delete:
      operationId: deleteHub
      summary: Delete a stored hub, close its clients and remove what it stored
      parameters:
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses:
        "204": {description: The hub was deleted.}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NoHub"}
        "409": {$ref: "#/components/responses/FileHub"}
        "412": {$ref: "#/components/responses/Stale"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /api/v1/backup:
    get:
      operationId: backUpHubs
      summary: Read every stored hub, with its secrets
      description: A console's session gets 403. To restore a hub, put its block.
      responses:
        "200":
          description: The backup.
          content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /api/v1/openapi.json:
    get:
      operationId: describe
      summary: Read this description
      security: []
      responses:
        "200":
          description: This description.
          content: {application/json: {schema: {type: object}}}

components:
  securitySchemes:
    accessKey: {type: http, scheme: bearer, description: One of the gateway-wide `access_keys`. A hub's own key is refused.}

  parameters:
    IfMatch: {name: If-Match, in: header, description: "Go on only if the hub has one of these ETags or, with `*`, exists.", schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, description: "Go on only if the hub has none of these ETags or, with `*`, does not exist.", schema: {type: string}}

  headers:
    ETag: {description: Names this version of the hub., required: true, schema: {type: string}}
    Source: {description: Where the hub is defined., required: true, schema: {$ref: "#/components/schemas/Source"}}

  responses:
    Invalid:
      description: A parameter or the block has a mistake, or another hub has its app id, a Pusher key of it, or `tps.default`.
      content: &error {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unauthorized: {description: The access key is absent or wrong., content: *error}
    Forbidden: {description: "The gateway has no `access_keys`, the Host is not in `admin.hosts`, or the request comes from another site.", content: *error}
    NoHub: {description: There is no such hub., content: *error}
    FileHub: {description: The configuration file has this hub., content: *error}
    Stale: {description: If-Match or If-None-Match does not hold., content: *error}
    TooLarge: {description: "The body, or the block with its secrets in place, is over 256 KiB.", content: *error}
    Failed: {description: The node cannot show the hub., content: *error}
    Unavailable:
      description: >-
        Redis or `data_dir` failed, and a change may or may not have been stored. Or nodes of the last release share
        the Redis, and nothing was stored.
      content: *error
    Full: {description: The stored hubs are at their limit of 256 MiB., content: *error}

  schemas:
    Source: {type: string, enum: [file, api]}
    Page:
      type: object
      required: [hubs, more]
      properties:
        hubs: {type: array, items: {$ref: "#/components/schemas/Summary"}}
        more: {type: boolean}
        next: {type: string, description: "The value of `after` for the next page, if there is one."}
    Summary:
      type: object
      required: [name, source, protocols]
      properties:
        name: {type: string}
        source: {$ref: "#/components/schemas/Source"}
        protocols: {type: array, items: {type: string}}
        problem: {type: string, description: Why this node does not serve the stored hub.}
    Backup:
      type: object
      required: [format, hubs]
      properties:
        format: {type: integer, const: 1}
        hubs: {type: object, additionalProperties: {$ref: "#/components/schemas/Hub"}}
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        mistakes:
          type: array
          description: The lines of `error`, if it is about the block.
          items:
            type: object
            required: [path, message]
            properties:
              path: {type: string, examples: [hubs.shop.tps.max_topics]}
              message: {type: string}
