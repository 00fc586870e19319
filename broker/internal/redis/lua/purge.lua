-- Removes what a deleted hub has stored. Its bookmarks and its entries in the log go when their time is up.
-- Needs: decimal, split, key, state, ops, drop_finished, inventory_of, update_inventory, discard
-- Gives: nothing

local MESSAGES_PER_PURGE, BYTES_PER_PURGE, NOTICES_PER_PURGE = 200, 1048576, 2000

-- Returns false if some are left. A lane that a node is working on stays with that node.
local function drop_notices(hub)
  for _, held in ipairs(call('ZRANGE', base .. 'held', 0, -1)) do
    if split(held)[2] == hub then
      call('ZREM', base .. 'held', held)
    end
  end
  local room = NOTICES_PER_PURGE
  for _, lane in ipairs(call('EXISTS', key('backlog', hub)) == 1 and call('ZRANGE', base .. 'due', 0, -1) or {}) do
    if lane:match('^[^:]*') == hub then
      local count = call('LLEN', base .. 'lane:' .. lane)
      drop_finished(lane, math.max(math.min(count, room), 1))
      if count >= room then
        return false
      end
      call('ZREM', base .. 'due', lane)
      room = room - count
    end
  end
  return true
end

-- Returns false if some are left.
local function drop_items(inventory)
  update_inventory(inventory)
  local total, room = inventory.total, MESSAGES_PER_PURGE
  for _, name in ipairs(call('ZRANGE', key('ages', inventory.hub), 0, room - 1)) do
    local more, dropped = discard(inventory, name, state.position)
    room = room - math.max(dropped, 1)
    if more or room <= 0 or total - inventory.total >= BYTES_PER_PURGE then
      return false
    end
  end
  return true
end

function ops.purge(op)
  local hub, inventory = op.hub, inventory_of(op.hub)
  if not drop_items(inventory) or not drop_notices(hub) then
    return OVER_LIMIT
  end
  inventory.rules, inventory.changed = 0, true
  call('ZREM', base .. 'hubs_with_items', hub)
  call('UNLINK', key('ids', hub), key('forgotten', hub))
  -- A later hub of this name cannot replay what this one was sent.
  call('ZADD', base .. 'cuts', decimal(state.position), hub)
end
