-- What both scripts need: key names, lists and connections. Package engine describes the formats.

local call, band = redis.call, bit.band
local base = ARGV[1]
-- What has been spent of BATCH_BUDGET.
local spent = 0

-- Hub names hold no colon, and the name comes last, so no text of a user's can reach another key.
local function key(kind, hub, name)
  if name then
    return base .. kind .. ':' .. hub .. ':' .. name
  end
  return base .. kind .. ':' .. hub
end

-- Lua's own conversion turns to exponents at fifteen digits.
local function decimal(number)
  return string.format('%.0f', number)
end

local function pack(items)
  local parts = {}
  for i = 1, #items do
    local item = items[i]
    if type(item) == 'number' then
      item = decimal(item)
    end
    parts[2 * i - 1], parts[2 * i] = struct.pack('>I4', #item), item
  end
  return table.concat(parts)
end

local function split(list)
  local items, at = {}, 1
  while at <= #list do
    items[#items + 1], at = struct.unpack('>I4c0', list, at)
  end
  return items
end

-- Returns the key of a node's latest batch with snapshots, and the batch's last position if there is one.
local function find_snapshots(node)
  local name = base .. 'snapshots:' .. node
  local position = call('GETRANGE', name, 0, 7)
  return name, position ~= '' and struct.unpack('>d', position)
end

-- Reads a connection's fixed fields, or returns nil. An owner of '' means that it awaits recovery.
local function load_connection(hub, id)
  local name = key('connection', hub, id)
  local fields = call('HMGET', name, 'term', 'owner', 'flags', 'user', 'protocol')
  if not fields[1] then
    return nil
  end
  return {
    key = name, hub = hub, id = id, term = tonumber(fields[1]), owner = fields[2],
    flags = tonumber(fields[3]), user = fields[4], protocol = fields[5],
  }
end

-- Reads the rest of a connection: its other fields, topics, watched users and attributes.
local function load_details(conn)
  local all = call('HGETALL', conn.key)
  conn.fields, conn.topics, conn.seats, conn.watched, conn.attributes = {}, {}, {}, {}, {}
  for i = 1, #all, 2 do
    local field, value = all[i], all[i + 1]
    local kind, name = field:sub(1, 2), field:sub(3)
    if kind == 't:' then
      conn.topics[#conn.topics + 1] = name
      conn.seats[name] = value
    elseif kind == 'w:' then
      conn.watched[#conn.watched + 1] = name
    elseif kind == 'a:' then
      conn.attributes[#conn.attributes + 1] = name
      conn.attributes[#conn.attributes + 1] = value
    else
      conn.fields[field] = value
    end
  end
  spent = spent + #conn.topics + #conn.watched + #conn.attributes / 2
  return conn
end

local function describe(conn, topics)
  return pack({
    conn.id, conn.protocol, conn.fields.subprotocol, conn.user, conn.owner, conn.fields.since,
    pack(topics), pack(conn.attributes),
  })
end

-- Returns why this server is unfit, if it may evict keys that have no expiry. A route that it evicted
-- would cost its subscribers every message, and leave no trace.
local function eviction_hazard()
  local memory = call('INFO', 'memory')
  local policy = memory:match('maxmemory_policy:(allkeys%S*)')
  if policy and not memory:find('\nmaxmemory:0\r', 1, true) then
    return 'its maxmemory-policy is ' .. policy .. ', which could lose messages unnoticed: set it to noeviction'
  end
end
