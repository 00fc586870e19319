-- The ids that make a repeated publish harmless.
-- Needs: key, now, ops, wake, fallen_due
-- Gives: forget_expired_ids

local IDS_PER_SWEEP = 10000
-- A hub's ids are swept no more often than this, unless a sweep left some that had expired.
local ID_SWEEP_INTERVAL = 1000

-- The ids have no expiry of Redis's own, as a server that is short of memory may evict any key that has one.
function ops.once(op)
  local ids, id, expires = key('ids', op.hub), op.name, now + PUBLISH_ID_LIFE
  if id ~= '' and call('ZSCORE', ids, id) then
    return DUPLICATE
  elseif band(op.flags, NESTED) == 0 and call('ZCARD', ids) >= MAX_PUBLISH_IDS then
    return OVER_LIMIT
  elseif id ~= '' then
    call('ZADD', ids, expires, id)
    call('ZADD', base .. 'hubs_with_ids', 'NX', expires, op.hub)
  end
end

function forget_expired_ids()
  local room = IDS_PER_SWEEP
  for _, hub in ipairs(fallen_due('hubs_with_ids', 100)) do
    local ids = key('ids', hub)
    local expired = math.min(call('ZCOUNT', ids, '-inf', now), room)
    if expired > 0 then
      room = room - call('ZREMRANGEBYRANK', ids, 0, expired - 1)
    end
    if room == 0 then
      return wake('sweep', now)
    end
    local next_expiry = tonumber(call('ZRANGE', ids, 0, 0, 'WITHSCORES')[2])
    if next_expiry then
      call('ZADD', base .. 'hubs_with_ids', math.max(next_expiry, now + ID_SWEEP_INTERVAL), hub)
    else
      call('ZREM', base .. 'hubs_with_ids', hub)
    end
  end
end
