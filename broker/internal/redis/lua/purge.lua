-- Removes what a deleted hub has stored. Its bookmarks and its entries in the log go when their time is up.
-- Needs: decimal, split, key, state, ops, drop_finished, inventory_of, new_item, save_items, mark_emptied, update_inventory
-- Gives: nothing

local ITEMS_PER_PURGE, NOTICES_PER_PURGE = 200, 2000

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

function ops.purge(op)
  local hub, inventory, items = op.hub, inventory_of(op.hub), {}
  update_inventory(inventory)
  local names = call('ZRANGE', key('ages', hub), 0, ITEMS_PER_PURGE - 1)
  for i, name in ipairs(names) do
    items[i] = new_item(inventory, name)
    items[i].lost = state.position
    call('UNLINK', items[i].key)
    mark_emptied(inventory, items[i])
  end
  save_items(inventory, items)
  if #names == ITEMS_PER_PURGE or not drop_notices(hub) then
    return OVER_LIMIT
  end
  inventory.total, inventory.rules, inventory.changed = 0, 0, true
  call('ZREM', base .. 'hubs_with_items', hub)
  call('UNLINK', key('ids', hub), key('forgotten', hub))
  -- A later hub of this name cannot replay what this one was sent.
  call('ZADD', base .. 'cuts', decimal(state.position), hub)
end
