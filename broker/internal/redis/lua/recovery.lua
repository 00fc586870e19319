-- Recoverable connections: checkpoints, and passing from one owner to the next.

function ops.checkpoint(op, conn)
  call('HSET', conn.key, 'position', op.number, 'sequence', op.data, 'idle', band(op.flags, IDLE) ~= 0 and 1 or 0)
end

-- Takes a connection, with its details loaded, from its owner. The owner's lease stops vouching for an
-- idle checkpoint here, so the position that it had reached is written into the checkpoint.
local function change_owner(conn, owner)
  local fields = conn.fields
  if fields.idle == '1' then
    fields.position = math.max(tonumber(fields.position), tonumber(call('HGET', base .. 'stable', conn.owner) or 0))
  end
  reroute_all(conn, -1)
  unlist(conn)
  conn.owner, conn.term = owner, conn.term + 1
  reroute_all(conn, 1)
  call('HSET', conn.key, 'owner', owner, 'term', conn.term, 'position', fields.position, 'idle', 0)
end

local function recoverable(conn)
  return conn.fields.epoch == state.epoch
end

local function release(conn)
  record(owner_of(conn), 'r', conn.hub, '', conn.id, '')
  change_owner(conn, '')
  local deadline = now + conn.fields.window
  call('ZADD', base .. 'orphans', deadline, listing(conn))
  wake('sweep', deadline)
end

function ops.release(_, conn)
  release(load_details(conn))
end

function ops.resume(op, conn)
  local lease, secret = unpack(split(op.data))
  if call('HGET', conn.key, 'secret') ~= secret then
    return NOT_FOUND
  end
  local fields = load_details(conn).fields
  local deadline = tonumber(call('ZSCORE', base .. 'orphans', listing(conn)))
  if not recoverable(conn) or (deadline and deadline <= now) then
    return NOT_FOUND
  elseif not holds_lease(lease) then
    return LEASE_LOST
  end
  local receivers, former = { node }, node_of(conn.owner)
  if former ~= node then
    receivers[2] = former
  end
  local requested = {}
  for topic, seat in pairs(conn.seats) do
    if band(tonumber(split(seat)[1]), REQUESTED) ~= 0 then
      requested[#requested + 1] = topic
    end
  end
  change_owner(conn, lease)
  call('SADD', base .. 'owned:' .. lease, listing(conn))
  record(receivers, 's', conn.hub, op.name, conn.id, pack({
    conn.term, fields.version, conn.flags, fields.position, fields.sequence, fields.terms, describe(conn, conn.topics),
    pack(requested),
  }))
end
