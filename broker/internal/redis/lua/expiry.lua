-- Removes the stored messages that have expired, or that a caller wants forgotten.
-- Needs: key, spent, now, ops, fallen_due, ENTRY_HEAD, SWEEP_INTERVAL, inventory_of, new_item, load_items, save_items,
--   look_up_oldest, drop_oldest, update_inventory, discard
-- Gives: forget_expired_items

-- Drops up to 'room' of a hub's messages that have expired. Returns the room that is left.
local function drop_expired(inventory, room)
  update_inventory(inventory)
  local items, changed = {}, {}
  for i, name in ipairs(call('ZRANGEBYSCORE', key('expiries', inventory.hub), '-inf', now, 'LIMIT', 0, room)) do
    items[i] = new_item(inventory, name)
  end
  load_items(inventory, items)
  for i, item in ipairs(items) do
    if not item.retained then
      look_up_oldest(inventory, item)
    end
    repeat
      if item.retained or not item.emptied and item.expires <= now then
        drop_oldest(inventory, item)
      end
      room = room - 1
    until room == 0 or item.emptied or item.expires > now
    changed[i] = item
    if room == 0 then
      break
    end
  end
  save_items(inventory, changed)
  return room
end

function forget_expired_items()
  local room = SWEEP_BUDGET
  for _, hub in ipairs(fallen_due('hubs_with_items', 100)) do
    room = drop_expired(inventory_of(hub), room)
    local next_expiry = tonumber(call('ZRANGE', key('expiries', hub), 0, 0, 'WITHSCORES')[2])
    if next_expiry then -- A hub that used up the room comes again at once, but after the others that are due.
      call('ZADD', base .. 'hubs_with_items', room == 0 and now or math.max(next_expiry, now + SWEEP_INTERVAL), hub)
    else
      call('ZREM', base .. 'hubs_with_items', hub)
    end
    if room == 0 then
      return
    end
  end
end

function ops.forget(op)
  local newest = call('LINDEX', key('history', op.hub, op.name), -1)
  if newest then
    local through = math.min(struct.unpack(ENTRY_HEAD, newest), op.number > 0 and op.number or math.huge)
    local more, dropped = discard(inventory_of(op.hub), 'h' .. op.name, through)
    spent = spent + dropped
    return more and OVER_LIMIT or nil
  end
end
