-- Writes each topic's history.
-- Needs: key, ENTRY_HEAD, ITEM_FORMAT, state, now, ops, outdated_leases, lineage_of, inventory_of, add_to_item,
--   update_inventory, discard
-- Gives: note_rules, note_unkept, append_history

local LINEAGES_KEPT = 1000

local lineage_noted = false

local function note_lineage()
  local lineage, lineages = lineage_of(state.epoch), base .. 'lineages'
  if state.history ~= lineage then
    -- A lineage that began at this position too has no entries.
    call('ZREMRANGEBYSCORE', lineages, state.position, '+inf')
    call('ZADD', lineages, state.position, lineage)
    call('ZREMRANGEBYRANK', lineages, 0, -LINEAGES_KEPT - 1)
    call('HSET', KEYS[1], 'history', lineage)
    state.history = lineage
  end
  lineage_noted = true
end

-- Nodes can differ in their rules, during a reload or a deploy, and then one skips messages that another
-- would keep. So each publish says which it was made under. A topic that has no entries is known to have had
-- no messages only since they last changed.
function note_rules(hub, rules)
  local inventory = inventory_of(hub)
  if inventory.rules ~= rules then
    update_inventory(inventory)
    inventory.rules, inventory.since, inventory.changed, inventory.has_older = rules, state.position, true, nil
  end
  if rules ~= 0 and not lineage_noted then
    note_lineage()
  end
  return inventory
end

-- For a message to a topic without a history. The topic may have entries from earlier rules, which now have a hole.
-- Once the hub has nothing as old as that, this costs a publish no call.
function note_unkept(inventory, topic, position)
  if inventory.has_older == nil then
    local oldest = inventory.since > 0 and inventory.total > 0 and call('ZRANGE', key('ages', inventory.hub), 0, 0, 'WITHSCORES')[2]
    inventory.has_older = (tonumber(oldest) or math.huge) <= inventory.since
  end
  local field = inventory.has_older and call('HGET', inventory.sizes, 'h' .. topic)
  if field then
    call('HSET', inventory.sizes, 'h' .. topic, struct.pack(ITEM_FORMAT, struct.unpack(ITEM_FORMAT, field), position))
  end
end

-- The message is about to be recorded. The other arguments are those of engine.KeepHistory.
function append_history(inventory, topic, message, position, size, life, marks)
  if band(marks, FILTERED) ~= 0 then
    inventory.filtered, inventory.changed = position, true
    return
  elseif outdated_leases() > 0 then
    inventory.skipped, inventory.changed = position, true
    return
  elseif ITEM_OVERHEAD + 2 * #topic + HISTORY_OVERHEAD + #message > inventory.limit then
    return discard(inventory, 'h' .. topic, position) -- What is left of a history has no hole in it.
  end
  local item = add_to_item(inventory, 'h', topic, HISTORY_OVERHEAD + #message)
  local length = call('RPUSH', item.key, struct.pack(ENTRY_HEAD, position, now + life, band(marks, OWN_TTL)) .. message)
  item.appended = item.appended + 1
  if length == 1 then
    item.age, item.expires = position, now + life
  end
  item.excess = length > size and length - size or 0
end

function ops.forget(op)
  local newest = call('LINDEX', key('history', op.hub, op.name), -1)
  if newest then
    discard(inventory_of(op.hub), 'h' .. op.name, (struct.unpack(ENTRY_HEAD, newest)))
  end
end
