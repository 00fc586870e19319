-- Leases, and the clearing up after nodes, orphans and held notices.

-- The last leases that lapsed are remembered, in case their nodes come back.
local REAPED_KEPT = 100

-- Returns the time before which no lease may be reaped. If no node has been heard for a while, it was
-- Redis that was away, and every node gets a whole timeout to come back.
local function heartbeat()
  local beat, grace = unpack(call('HMGET', KEYS[1], 'beat', 'grace'))
  grace = tonumber(grace)
  if now - (tonumber(beat) or 0) > node_timeout / 2 then
    grace = now + node_timeout
  end
  call('HSET', KEYS[1], 'beat', now, 'grace', grace)
  return grace
end

local function wake_for_all(grace)
  local oldest = call('ZRANGE', base .. 'leases', 0, 0, 'WITHSCORES')
  if call('EXISTS', base .. 'dead') == 1 then
    wake('sweep', now)
  elseif oldest[2] then
    wake('sweep', math.max(tonumber(oldest[2]), grace))
  end
  wake_at_first('sweep', 'held')
  wake_at_first('sweep', 'orphans')
  wake_at_first('claim', 'due')
end

function ops.acquire(op)
  heartbeat()
  call('ZADD', base .. 'leases', now + node_timeout, op.name)
  call('HSET', base .. 'nodes', op.name, op.data)
end

function ops.renew(op)
  if not holds_lease(op.name) then
    return LEASE_LOST
  end
  -- The feed's heartbeat. After a resignation it would leave the node in 'sent' for ever.
  parcel_for(node)
  call('ZADD', base .. 'leases', now + node_timeout, op.name)
  if op.number > 0 then
    call('HSET', base .. 'stable', op.name, op.number)
    forget_snapshots(op.number)
  end
  wake_for_all(heartbeat())
  outcome.trim = true
end

local function revoke(lease)
  if call('ZREM', base .. 'leases', lease) == 0 then
    return
  end
  call('HDEL', base .. 'nodes', lease)
  call('SADD', base .. 'dead', lease)
  for _, lane in ipairs(call('SMEMBERS', base .. 'claims:' .. lease)) do
    schedule_lane(lane, now)
  end
  call('DEL', base .. 'claims:' .. lease)
end

-- Returns what is left of the budget.
local function reap(lease, budget)
  while budget > 0 do
    local listed = call('SPOP', base .. 'owned:' .. lease)
    if not listed then
      call('SREM', base .. 'dead', lease)
      call('HDEL', base .. 'stable', lease)
      outcome.gone[#outcome.gone + 1] = node_of(lease)
      break
    end
    local conn = load_listed(listed)
    if conn and recoverable(conn) then
      release(conn)
    elseif conn then
      close(conn, CAUSE_NODE_LOST, DETAIL_NODE_LOST)
    end
    budget = budget - 1 - (conn and #conn.topics or 0)
  end
  return budget
end

function ops.sweep()
  local grace, budget = heartbeat(), SWEEP_BUDGET
  if now >= grace then
    for _, lease in ipairs(fallen_due('leases', 100)) do
      revoke(lease)
      call('ZADD', base .. 'reaped', now, lease)
      call('ZREMRANGEBYRANK', base .. 'reaped', 0, -REAPED_KEPT - 1)
    end
  end
  for _, lease in ipairs(call('SMEMBERS', base .. 'dead')) do
    budget = reap(lease, budget)
  end
  for _, listed in ipairs(fallen_due('orphans', SWEEP_BUDGET)) do
    if budget <= 0 then
      break
    end
    call('ZREM', base .. 'orphans', listed)
    local conn = load_listed(listed)
    if conn then
      close(conn, CAUSE_EXPIRED, DETAIL_EXPIRED)
      budget = budget - 1 - #conn.topics
    end
  end
  raise_held(SWEEP_BUDGET)
  wake_for_all(grace)
end

function ops.resign(op)
  forget_snapshots(state.position)
  revoke(op.name)
  ops.sweep()
end
