-- Writes each topic's history.
-- Needs: key, state, lineage_of, now, outdated_leases, ENTRY_HEAD, ITEM_FORMAT, inventory_of, change_item,
--   update_inventory, discard
-- Gives: note_rules, note_unkept, append_history

local LINEAGES_KEPT = 1000
-- A list may hold half as many entries again as its size, and at most so many more, if its message is small.
local MOST_SLACK, SMALL_BYTES = 15, 4096

local lineage_noted, pack_binary = false, struct.pack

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

-- The messages are about to be recorded. The other arguments are those of engine.KeepHistory.
--
-- Most messages cost one call, as a list of small ones may grow past its size until it is worth trimming.
function append_history(inventory, run, topics, size, life, marks)
  if band(marks, FILTERED) ~= 0 then
    inventory.filtered, inventory.changed = state.position + run.count, true
    return
  elseif outdated_leases() > 0 then
    inventory.skipped, inventory.changed = state.position + run.count, true
    return
  end
  local expires, own, prefix = now + life, band(marks, OWN_TTL), inventory.histories
  local slack = inventory.total < inventory.limit / 2 and math.min(math.floor(size / 2), MOST_SLACK) or 0
  for i = 1, run.count do
    local topic, message, position = topics[i], run.messages[run.first + i - 1], state.position + i
    if ITEM_OVERHEAD + 2 * #topic + HISTORY_OVERHEAD + #message > inventory.limit then
      repeat -- What is left of a history has no hole in it. All that goes is smaller than this message.
        local more = discard(inventory, 'h' .. topic, position)
      until not more
    else
      local length = call('RPUSH', prefix .. topic, pack_binary(ENTRY_HEAD, position, expires, own, size) .. message)
      inventory.total, inventory.publishes = inventory.total + HISTORY_OVERHEAD + #message, inventory.publishes + 1
      if length == 1 then
        local item = change_item(inventory, 'h' .. topic)
        item.age, item.expires = position, expires
      elseif length > size + (#message <= SMALL_BYTES and slack or 0) then
        local item = change_item(inventory, 'h' .. topic)
        item.excess, item.appended = length - size, item.appended + 1
      end
    end
  end
end
