-- The queue of notices. A lane with notices is either in 'due' or among one lease's claims.

local outcome = { claimed = '', dropped = 0, gone = {} }

local function wake(work, time)
  if not outcome[work] or time < outcome[work] then
    outcome[work] = time
  end
end

local function wake_at_first(work, schedule)
  local first = call('ZRANGE', base .. schedule, 0, 0, 'WITHSCORES')
  if first[2] then
    wake(work, tonumber(first[2]))
  end
end

local function fallen_due(schedule, limit)
  return call('ZRANGEBYSCORE', base .. schedule, '-inf', now, 'LIMIT', 0, limit)
end

local function count_notices(hub, notices, bytes)
  state.notices = call('HINCRBY', KEYS[1], 'notices', notices)
  call('HINCRBY', key('backlog', hub), 'bytes', bytes)
  if call('HINCRBY', key('backlog', hub), 'notices', notices) <= 0 then
    call('DEL', key('backlog', hub))
  end
end

local function schedule_lane(lane, time)
  call('ZADD', base .. 'due', time, lane)
  wake('claim', time)
end

local function notify(hub, lane, kind, payload)
  local queued, bytes = unpack(call('HMGET', key('backlog', hub), 'notices', 'bytes'))
  if queued and (tonumber(queued) >= max_notices or tonumber(bytes) >= max_notices * NOTICE_BYTES) then
    outcome.dropped = outcome.dropped + 1
    return OVER_LIMIT
  end
  local id = state.epoch .. '-' .. decimal(call('HINCRBY', KEYS[1], 'notice_serial', 1))
  local notice = pack({ id, kind, hub, now, payload })
  count_notices(hub, 1, #notice)
  lane = hub .. ':' .. lane
  if call('RPUSH', base .. 'lane:' .. lane, notice) == 1 then
    schedule_lane(lane, now)
  end
end

local function notify_topic(hub, topic, kind, detail)
  notify(hub, 't:' .. topic, kind, pack({ topic, detail }))
end

local function holds_lease(lease)
  return call('ZSCORE', base .. 'leases', lease)
end

function ops.notify(op)
  local data = split(op.data)
  return notify(op.hub, op.name, data[1], data[2])
end

function ops.claim(op)
  if not holds_lease(op.name) then
    return LEASE_LOST
  end
  local claimed, bytes = {}, 0
  for _, lane in ipairs(fallen_due('due', op.number)) do
    call('ZREM', base .. 'due', lane)
    call('SADD', base .. 'claims:' .. op.name, lane)
    local notices = pack(call('LRANGE', base .. 'lane:' .. lane, 0, NOTICES_PER_CLAIM - 1))
    local size = #claimed
    claimed[size + 1], claimed[size + 2], claimed[size + 3] = lane, call('HGET', base .. 'attempts', lane) or 0, notices
    bytes = bytes + #notices
    if bytes >= CLAIM_BYTES then
      break
    end
  end
  outcome.claimed = pack(claimed)
  wake_at_first('claim', 'due')
end

function ops.settle(op)
  local data = split(op.data)
  local lane, delay = data[1], tonumber(data[2])
  if call('SREM', base .. 'claims:' .. op.name, lane) == 0 then
    return LEASE_LOST
  end
  if op.number > 0 then
    local finished, bytes = call('LPOP', base .. 'lane:' .. lane, op.number) or {}, 0
    for _, notice in ipairs(finished) do
      bytes = bytes + #notice
    end
    count_notices(lane:match('^[^:]*'), 0 - #finished, 0 - bytes)
    call('HDEL', base .. 'attempts', lane)
  end
  if call('EXISTS', base .. 'lane:' .. lane) == 1 then
    if delay then
      call('HINCRBY', base .. 'attempts', lane, 1)
    end
    schedule_lane(lane, now + (delay or 0))
  end
end
