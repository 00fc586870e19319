-- Keeps one hub's subscriptions from filling a Redis that has a maxmemory. 'subscribed' has an estimate of what they
-- take, by hub. It is not kept while nodes of level 0 are here, as they would not lower it.
-- Needs: server_info, server_field, state, outdated_leases
-- Gives: count_subscription, may_subscribe

-- A subscription takes about this much, and its topic's name is stored up to six times.
local SUBSCRIPTION_BYTES, NAME_COPIES = 300, 6
-- A hub may have this part of the memory in any case, and more while Redis is less than so full.
local OWN_PART, FULLEST = 1 / 4, 0.75

local used

-- change is 1 or -1.
function count_subscription(hub, topic, change)
  if state.maxmemory < math.huge and (outdated_leases() > 0
    or call('HINCRBY', base .. 'subscribed', hub, change * (SUBSCRIPTION_BYTES + NAME_COPIES * #topic)) <= 0) then
    call('HDEL', base .. 'subscribed', hub)
  end
end

function may_subscribe(hub, topic)
  if state.maxmemory == math.huge or (tonumber(call('HGET', base .. 'subscribed', hub)) or 0) < state.maxmemory * OWN_PART then
    return true
  end
  used = (used or tonumber(server_field(server_info('memory'), 'used_memory')) or 0) + SUBSCRIPTION_BYTES + NAME_COPIES * #topic
  return used < state.maxmemory * FULLEST
end
