-- Reads part of a topic's history.
-- Needs: key, ENTRY_HEAD, ITEM_FORMAT, lineage_at, load_inventory
-- Gives: read_history

-- Of the entries that wait to be trimmed, so many are read. Any before them count as missed.
local EXCESS_READ = 16

-- Returns the position that stands for a cursor. One from a lineage that has ended may lie past that lineage's
-- last entry, among the positions of the next. One from a lineage that is not known comes before all entries.
local function position_of(lineage, position, present)
  if lineage == present then
    return position
  end
  local from = call('ZSCORE', base .. 'lineages', lineage)
  local ended = from and call('ZRANGE', base .. 'lineages', '(' .. from, '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')[2]
  return from and math.min(position, (tonumber(ended) or math.huge) + 0.5) or 0
end

-- Counts the entries at the start of a list whose position passes a test.
local function count_while(list, length, passes)
  local low, high = 0, length
  while low < high do
    local middle = math.floor((low + high) / 2)
    if passes((struct.unpack(ENTRY_HEAD, call('LINDEX', list, middle)))) then
      low = middle + 1
    else
      high = middle
    end
  end
  return low
end

-- Returns how many entries wait to be trimmed, and the position of the last of them that anyone would miss.
local function find_excess(list, length, time)
  local excess = length > 0 and math.max(length - select(4, struct.unpack(ENTRY_HEAD, call('LINDEX', list, -1))), 0) or 0
  for index = excess - 1, 0, -1 do
    local position, expires, own = struct.unpack(ENTRY_HEAD, call('LINDEX', list, index))
    if own == 0 or expires > time or index < excess - EXCESS_READ then
      return excess, position
    end
  end
  return excess, 0
end

-- Returns an engine.HistoryPage. The arguments are an engine.HistorySpan, and the node's clock.
function read_history(hub, topic, rules, after_lineage, after, before_lineage, before, backward, limit, clock)
  local stored, time = call('HMGET', KEYS[1], 'epoch', 'position', 'segments_from', 'segments_through'), redis.pcall('TIME')
  local present, head = (stored[1] or ''):match('^[^.]*'), tonumber(stored[2]) or 0
  local at_time = time.err and clock / 1000 or time[1] * 1000 + time[2] / 1000

  local inventory = load_inventory(hub)
  local field = call('HGET', inventory.sizes, 'h' .. topic)
  local lost = field and select(2, struct.unpack(ITEM_FORMAT, field))
    or math.max(inventory.forgotten, inventory.rules == tonumber(rules) and inventory.since or head)
  local whole_after = math.max(lost, inventory.skipped,
    stored[2] == stored[4] and tonumber(stored[3]) or head) -- This is where a node of level 0 last wrote.

  local list = key('history', hub, topic)
  local length = call('LLEN', list)
  local from, last_excess = find_excess(list, length, at_time)
  local to = length
  whole_after = math.max(whole_after, last_excess)
  if after_lineage ~= '' then
    after = position_of(after_lineage, tonumber(after), present)
    from = math.max(from, count_while(list, length, function(position) return position <= after end))
  end
  if before_lineage ~= '' then
    before = position_of(before_lineage, tonumber(before), present)
    to = count_while(list, length, function(position) return position < before end)
  end

  local page, room, bytes = { present, head, 0, inventory.filtered, '' }, tonumber(limit), 0
  backward = backward == '1'
  while from < to and room > 0 and bytes < PAGE_BYTES do
    local count = math.min(to - from, room, 4) -- An entry can be large, so few are read at a time.
    local first = backward and to - count or from
    local entries = call('LRANGE', list, first, first + count - 1)
    for i = 1, count do
      local entry = entries[backward and count + 1 - i or i]
      local position, expires, own, _, at = struct.unpack(ENTRY_HEAD, entry)
      if expires <= at_time and own == 0 then
        whole_after = math.max(whole_after, position)
      end
      local size = #page
      page[size + 1], page[size + 2], page[size + 3] = lineage_at(position), position, expires > at_time and entry:sub(at) or ''
      bytes = bytes + #entry
    end
    from, to, room = backward and from or from + count, backward and first or to, room - count
  end
  page[3], page[5] = whole_after, from < to and '1' or ''
  return page
end
