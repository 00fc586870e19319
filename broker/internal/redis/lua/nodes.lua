-- Who holds a lease.
-- Needs: split, now, REPLY_LIFE, REPLY_HEAD
-- Gives: node_of, holds_lease, remove_lease, leased_nodes, outdated_leases, forget_old_replies

function node_of(lease)
  return lease:match('^[^.]+')
end

local held

function holds_lease(lease)
  if lease ~= held and call('ZSCORE', base .. 'leases', lease) then
    held = lease
  end
  return lease == held
end

-- Returns whether there was such a lease.
function remove_lease(lease)
  held = nil
  return call('ZREM', base .. 'leases', lease) == 1
end

-- Returns the nodes that hold a lease, as a list and as a set.
function leased_nodes()
  local list, set = {}, {}
  for _, lease in ipairs(call('ZRANGE', base .. 'leases', 0, -1)) do
    local id = node_of(lease)
    if not set[id] then
      list[#list + 1], set[id] = id, true
    end
  end
  return list, set
end

local outdated

-- Counts the leases whose node is below LEVEL.
function outdated_leases()
  if not outdated then
    outdated = call('ZCARD', base .. 'leases')
    for _, description in ipairs(call('HVALS', base .. 'nodes')) do
      if (tonumber(split(description)[5]) or 0) >= LEVEL then
        outdated = outdated - 1
      end
    end
  end
  return outdated
end

function forget_old_replies()
  local _, leased = leased_nodes()
  for _, id in ipairs(call('HKEYS', base .. 'replies')) do
    if not leased[id] and now - select(4, struct.unpack(REPLY_HEAD, call('HGET', base .. 'replies', id))) > REPLY_LIFE then
      call('HDEL', base .. 'replies', id)
    end
  end
end
