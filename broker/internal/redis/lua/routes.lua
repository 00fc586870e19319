-- Which nodes an audience's records go to: a count of its connections on each.

local routes = {}

local function node_of(lease)
  return lease:match('^[^.]+')
end

local function owner_of(conn)
  return { node_of(conn.owner) }
end

local function route(hub, audience)
  local name = key('route', hub, audience)
  local nodes = routes[name]
  if not nodes then
    nodes = call('HKEYS', name)
    routes[name] = nodes
  end
  return nodes
end

local function reroute(conn, audience, change)
  if conn.owner == '' then
    return
  end
  local name, owner = key('route', conn.hub, audience), node_of(conn.owner)
  if call('HINCRBY', name, owner, change) <= 0 then
    call('HDEL', name, owner)
  end
  routes[name] = nil
end

-- Adds or removes all routes of a connection whose details are loaded.
local function reroute_all(conn, change)
  if band(conn.flags, DIRECT) ~= 0 then
    reroute(conn, 'h', change)
  end
  if conn.user ~= '' then
    reroute(conn, 'u' .. conn.user, change)
  end
  for _, topic in ipairs(conn.topics) do
    reroute(conn, 't' .. topic, change)
  end
  for _, user in ipairs(conn.watched) do
    reroute(conn, 'w' .. user, change)
  end
end

local ops = {}

function ops.publish(op)
  local kind, receivers = op.name:sub(1, 1), nil
  if kind == 'c' then
    local conn = load_connection(op.hub, op.name:sub(2))
    receivers = conn and owner_of(conn) or {}
  else
    receivers = route(op.hub, op.name)
  end
  if op.number > 0 then
    call('SET', key('retained', op.hub, op.name:sub(2)), op.data, 'PX', op.number)
  end
  record(receivers, 'P', op.hub, op.name, '', op.data)
  published = now
end
