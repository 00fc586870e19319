-- Connections from open to close, with their users, attributes and request ids.
-- Needs: decimal, pack, split, key, load_connection, load_details, describe, batch, state, lineage_of, now, ops,
--   UNFINISHED, holds_lease, record, change_list, write_lists, owner_of, route, reroute, reroute_all, notify_connection,
--   fire_wills, keep_bookmarks, remove_subscriber
-- Gives: listing, load_listed, unlist, close_connection, notify_lost_connection_closed

local function announce_user(hub, user, online)
  local watchers = route(hub, 'w' .. user)
  if #watchers > 0 then
    record(watchers, 'U', hub, user, '', online)
  end
end

local function add_to_user(conn)
  call('ZADD', key('user', conn.hub, conn.user), 0, conn.id)
  reroute(conn, 'u' .. conn.user, 1)
  if call('ZADD', key('users', conn.hub), 0, conn.user) == 1 then
    announce_user(conn.hub, conn.user, '1')
  end
end

local function remove_from_user(conn)
  local connections = key('user', conn.hub, conn.user)
  call('ZREM', connections, conn.id)
  if call('EXISTS', connections) == 0 then
    call('ZREM', key('users', conn.hub), conn.user)
    announce_user(conn.hub, conn.user, '')
  end
end

-- A connection is listed either under its owner's lease or among the orphans.
function listing(conn)
  return conn.hub .. ':' .. conn.id
end

function load_listed(listed)
  local conn = load_connection(listed:match('^([^:]*):(.*)$'))
  return conn and load_details(conn)
end

function unlist(conn)
  if conn.owner == '' then
    call('ZREM', base .. 'orphans', listing(conn))
  else
    change_list('SREM', base .. 'owned:' .. conn.owner, listing(conn))
  end
end

local function count_connections(hub)
  write_lists()
  return call('ZCARD', key('connections', hub))
end

function ops.open(op)
  local hub, id, user, quota = op.hub, op.conn, op.name, op.number
  local lease, protocol, subprotocol, max_topics, secret, window, limits, attributes, hub_quota = unpack(split(op.data))
  local conn = {
    key = key('connection', hub, id), hub = hub, id = id, owner = lease, user = user, protocol = protocol,
    flags = band(op.flags, DIRECT + ANNOUNCE), fields = { subprotocol = subprotocol, since = now },
    attributes = split(attributes),
  }
  if not holds_lease(lease) then
    return LEASE_LOST
  elseif quota > 0 and tonumber(call('HGET', key('counts', hub), protocol) or 0) >= quota then
    return OVER_QUOTA
  elseif hub_quota ~= '0' and count_connections(hub) >= tonumber(hub_quota) then
    return HUB_FULL
  elseif call('EXISTS', conn.key) == 1 then
    return DUPLICATE
  end

  record(owner_of(conn), 'o', hub, '', id, op.term == 1 and '' or decimal(op.term))
  call('HSET', conn.key, 'term', decimal(op.term), 'owner', lease, 'flags', conn.flags, 'user', conn.user, 'protocol', protocol,
    'subprotocol', subprotocol, 'since', now, 'topics', '0', 'max_topics', max_topics,
    'version', '0', 'attributes', #conn.attributes / 2)
  for i = 1, #conn.attributes, 2 do
    call('HSET', conn.key, 'a:' .. conn.attributes[i], conn.attributes[i + 1])
  end
  if secret ~= '' then
    call('HSET', conn.key, 'secret', secret, 'window', window, 'terms', limits,
      'epoch', state.epoch, 'position', state.position, 'sequence', 0, 'idle', 1)
  end
  change_list('SADD', base .. 'owned:' .. lease, listing(conn))
  change_list('ZADD', key('connections', hub), id)
  if call('HINCRBY', key('counts', hub), protocol, 1) == 1 then
    call('SADD', base .. 'hubs', hub)
  end
  if band(conn.flags, DIRECT) ~= 0 then
    reroute(conn, 'h', 1)
  end
  if conn.user ~= '' then
    add_to_user(conn)
  end
  if band(conn.flags, ANNOUNCE) ~= 0 then
    notify_connection(hub, id, 'connected', pack({ '', '', describe(conn, {}) }))
  end
end

-- The connection's details must be loaded. confirmed is that of a Close, if there is one.
function close_connection(conn, cause, detail, confirmed)
  local hub = conn.hub
  keep_bookmarks(conn, cause, confirmed or 0)
  record(owner_of(conn), 'c', hub, '', conn.id, pack({ cause, detail }))
  local others = reroute_all(conn, -1)
  fire_wills(conn, true)
  for _, topic in ipairs(conn.topics) do
    remove_subscriber(conn, topic, conn.subscriptions[topic], others[topic])
  end
  if conn.user ~= '' then
    remove_from_user(conn)
  end
  unlist(conn)
  call('DEL', conn.key, key('requests', hub, conn.id))
  change_list('ZREM', key('connections', hub), conn.id)
  if call('HINCRBY', key('counts', hub), conn.protocol, -1) <= 0 then
    call('HDEL', key('counts', hub), conn.protocol)
    if call('EXISTS', key('counts', hub)) == 0 then
      call('SREM', base .. 'hubs', hub)
    end
  end
  if band(conn.flags, ANNOUNCE) ~= 0 then
    notify_connection(hub, conn.id, 'disconnected', pack({ cause, detail, describe(conn, {}) }))
  end
end

-- Takes a connection that is being closed out of some of its topics. Its node needs no record of that.
local function shed_topics(conn, count)
  for i = 1, count do
    local topic = conn.topics[i]
    call('HDEL', conn.key, 't:' .. topic)
    remove_subscriber(conn, topic, conn.subscriptions[topic], reroute(conn, 't' .. topic, -1))
  end
  call('HINCRBY', conn.key, 'topics', -count)
end

function ops.close(op, conn)
  load_details(conn)
  if #conn.topics > batch.budget and band(op.flags, BREAKABLE) ~= 0 then
    shed_topics(conn, batch.budget)
    return UNFINISHED
  end
  local cause, detail = unpack(split(op.data))
  close_connection(conn, cause, detail, op.number)
end

-- Runs a forced close of a connection that is not here. If it did exist, and either the lineage is the same
-- or its lease was reaped, then this store closed it and has raised the notice already.
function notify_lost_connection_closed(op)
  local epoch, lease = unpack(split(op.name))
  if epoch and (lineage_of(epoch) == lineage_of(state.epoch) or call('ZSCORE', base .. 'reaped', lease)) then
    return NOT_FOUND
  end
  return notify_connection(op.hub, op.conn, 'disconnected', op.data)
end

function ops.identify(op, conn)
  if conn.user == '' and op.name ~= '' then
    conn.user = op.name
    call('HSET', conn.key, 'user', conn.user)
    record(owner_of(conn), 'i', conn.hub, conn.user, conn.id, '')
    add_to_user(conn)
  end
end

function ops.watch(op, conn)
  local states = {}
  for _, user in ipairs(split(op.data)) do
    if call('HSETNX', conn.key, 'w:' .. user, '') == 1 then
      reroute(conn, 'w' .. user, 1)
      states[#states + 1] = user
      states[#states + 1] = call('ZSCORE', key('users', conn.hub), user) and '1' or ''
    end
  end
  record(owner_of(conn), 'w', conn.hub, '', conn.id, pack(states))
end

function ops.set(op, conn)
  local field = 'a:' .. op.name
  local value, count = unpack(call('HMGET', conn.key, field, 'attributes'))
  if (value or '') == op.data then
    return
  elseif op.data == '' then
    call('HDEL', conn.key, field)
    call('HSET', conn.key, 'attributes', count - 1)
  elseif not value and tonumber(count) >= MAX_ATTRIBUTES then
    return OVER_LIMIT
  else
    call('HSET', conn.key, field, op.data, 'attributes', value and count or count + 1)
  end
  record(owner_of(conn), 'a', conn.hub, op.name, conn.id, pack({ call('HINCRBY', conn.key, 'version', 1), op.data }))
end

function ops.check(op, conn)
  local request, version = op.name, op.number
  if request ~= '' and call('ZSCORE', key('requests', conn.hub, conn.id), request) then
    return DUPLICATE
  elseif version >= 0 and tonumber(call('HGET', conn.key, 'version')) ~= version then
    return STALE
  elseif op.data ~= '' and op.data ~= pack({ conn.protocol, conn.user, call('HGET', conn.key, 'a:owner') or '' }) then
    return DUPLICATE
  end
end

function ops.remember(op, conn)
  local requests, count = key('requests', conn.hub, conn.id), call('HINCRBY', conn.key, 'requests', 1)
  call('ZADD', requests, count, op.name)
  if count > REMEMBERED_REQUESTS then
    call('ZREMRANGEBYRANK', requests, 0, -REMEMBERED_REQUESTS - 1)
  end
end
