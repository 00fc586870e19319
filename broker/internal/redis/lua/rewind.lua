-- Gives a new subscriber the end of a topic's history.
-- Needs: pack, key, spent, state, now, outdated_leases, entries, record, owner_of, ENTRY_HEAD, ITEM_FORMAT, lineage_at
-- Gives: open_join, rewind_snapshot, record_rewind

-- The numbers that engine.Op.WithHistory puts ahead of the topic.
local JOIN_FORMAT = '>dd'

-- By connection, what the batch's rewinds have taken of REWIND_BYTES.
local taken = {}

-- Returns a join's topic, how many messages it asks for and, if the topic has a history, its hub's rules.
function open_join(op)
  if band(op.flags, KEPT) == 0 then
    return op.name, 0
  end
  local rules, count, at = struct.unpack(JOIN_FORMAT, op.name)
  return op.name:sub(at), count, rules
end

-- Returns the positions and the messages of a rewind, newest first. It does not reach back over a hole.
local function read_latest(conn, inventory, topic, count)
  local found, list, name = {}, key('history', conn.hub, topic), conn.key
  if outdated_leases() > 0 then
    return found
  end
  local field = call('HGET', inventory.sizes, 'h' .. topic)
  local hole = math.max(state.segments_from, inventory.skipped, field and select(2, struct.unpack(ITEM_FORMAT, field)) or 0)
  taken[name] = taken[name] or 0
  local read, reach = 0, nil
  while #found < count and read < REWIND_REACH do
    local asked = math.min(count - #found, 4) -- An entry can be large, so few are read at a time.
    local entries = call('LRANGE', list, -read - asked, -read - 1)
    for i = #entries, 1, -1 do
      local position, expires, own, size, at = struct.unpack(ENTRY_HEAD, entries[i])
      reach = (reach or size) - 1
      if reach < 0 or position <= hole or (expires <= now and own == 0) or taken[name] >= REWIND_BYTES then
        return found
      elseif expires > now then
        found[#found + 1] = { position = position, message = entries[i]:sub(at) }
      end
      taken[name], spent = taken[name] + ITEM_OVERHEAD + #entries[i] - at + 1, spent + 0.25 + #entries[i] / 1024
    end
    read = #entries < asked and REWIND_REACH or read + asked
  end
  return found
end

-- Returns the part of a join's snapshot that has its rewind.
function rewind_snapshot(conn, inventory, topic, count)
  local found, list = read_latest(conn, inventory, topic, count), {}
  for i = #found, 1, -1 do
    local size = #list
    list[size + 1], list[size + 2], list[size + 3] = lineage_at(found[i].position), found[i].position, found[i].message
  end
  return pack({ pack(list) })
end

-- Sends a rewind through the log.
function record_rewind(conn, inventory, topic, count)
  local found = read_latest(conn, inventory, topic, count)
  for i = #found, 1, -1 do
    record(owner_of(conn), 'h', conn.hub, 't' .. topic, conn.id, found[i].message)
  end
end
