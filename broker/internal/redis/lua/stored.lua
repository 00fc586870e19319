-- Keeps what a hub stores within its limit, and forgets what has expired.
--
-- A hub's inventory lists its items. An item is a topic's retained message or its history, and is named by 'c' or 'h'
-- and the topic. 'sizes' has what each is charged, 'ages' the position of its oldest message, and 'expiries' the end of that.
-- A history that drops a message to make room for its next is not listed anew, so both may be those of an earlier one.
-- None has an expiry of Redis's own, as a server that is short of memory may evict any key that has one.
--
-- An operation only writes its message, and notes that on the item. The inventories are updated once for the whole
-- batch, with calls that each name many items.
--
-- Needs: key, ENTRY_HEAD, ITEM_FORMAT, load_inventory, state, now, wake, fallen_due
-- Gives: inventory_of, limit_inventory, add_to_item, update_inventory, discard, update_inventories, forget_expired_items

-- No hub may take more than this part of a maxmemory.
local LARGEST_PART = 1 / 4
-- After a limit was lowered, a publish drops only so many messages beyond the room that it needs. The next goes on.
local EXTRA_DROPS = 16
-- So many of the oldest items are looked up at a time.
local OLDEST_AT_ONCE = 32
-- One batch lists so many items anew while it looks for the oldest message. After that it believes the list.
local MOST_RELISTED = 1000
-- A hub's items are swept no more often than this, unless a sweep left some that had expired.
local SWEEP_INTERVAL = 1000

local inventories, first_byte, pack_binary, read = {}, string.byte, struct.pack, struct.unpack
local RETAINED = first_byte('c')

-- Whoever changes one of its fields sets 'changed'.
function inventory_of(hub)
  local inventory = inventories[hub]
  if not inventory then
    inventory = load_inventory(hub)
    inventory.charged, inventory.by_name, inventory.publishes, inventory.limit = {}, {}, 0, math.huge
    inventory.prefixes = { [true] = key('retained', hub, ''), [false] = key('history', hub, '') }
    inventories[hub] = inventory
  end
  return inventory
end

function limit_inventory(inventory, limit)
  local most = state.maxmemory * LARGEST_PART
  inventory.limit = limit > 0 and limit < most and limit or most
end

local function new_item(inventory, name, topic)
  local retained = first_byte(name) == RETAINED
  return { -- These eight fields are all that a full history needs, which keeps the table small.
    name = name, retained = retained, key = inventory.prefixes[retained] .. (topic or name:sub(2)),
    added = 0, appended = 0, excess = 0, bytes = 0, lost = 0,
  }
end

-- Returns the item that is about to get a message of so many bytes. If that is then its oldest, the caller sets
-- 'age' and 'expires'. For a history, it sets 'excess' to the number of entries that must go.
function add_to_item(inventory, kind, topic, bytes)
  local name = kind .. topic
  local item = inventory.by_name[name]
  if not item then
    item = new_item(inventory, name, topic)
    inventory.by_name[name], inventory.charged[#inventory.charged + 1] = item, item
  end
  item.added, inventory.publishes = (item.retained and 0 or item.added) + bytes, inventory.publishes + 1
  return item
end

local function call_in_parts(command, target, arguments)
  for from = 1, #arguments, MOST_ARGUMENTS do
    call(command, target, unpack(arguments, from, math.min(from + MOST_ARGUMENTS - 1, #arguments)))
  end
end

local function resize(inventory, item, change)
  item.bytes, inventory.total, inventory.changed = item.bytes + change, inventory.total + change, true
end

-- Reads the items' fields. One that has none is new, and may lack whatever the hub has forgotten or did not keep.
local function load_items(inventory, items)
  for from = 1, #items, MOST_ARGUMENTS do
    local names = {}
    for i = from, math.min(from + MOST_ARGUMENTS - 1, #items) do
      names[i - from + 1] = items[i].name
    end
    local fields = call('HMGET', inventory.sizes, unpack(names))
    for i = 1, #names do
      local item, field = items[from + i - 1], fields[i]
      if field then
        item.bytes, item.lost = read(ITEM_FORMAT, field)
      else
        item.bytes, item.lost = 0, item.retained and 0 or math.max(inventory.forgotten, inventory.since)
      end
    end
  end
end

local function save_items(inventory, items)
  local fields, ages, expiries, emptied, first_expiry = {}, {}, {}, {}, math.huge
  for i = 1, #items do
    local item = items[i]
    if item.emptied then
      emptied[#emptied + 1] = item.name
    else
      local at = #fields
      fields[at + 1], fields[at + 2] = item.name, pack_binary(ITEM_FORMAT, item.bytes, item.lost)
      if item.age then
        at = #ages
        ages[at + 1], ages[at + 2] = item.age, item.name
        at, first_expiry = #expiries, math.min(first_expiry, item.expires)
        expiries[at + 1], expiries[at + 2] = item.expires, item.name
      end
    end
  end
  call_in_parts('HSET', inventory.sizes, fields)
  call_in_parts('ZADD', key('ages', inventory.hub), ages)
  call_in_parts('ZADD', key('expiries', inventory.hub), expiries)
  call_in_parts('HDEL', inventory.sizes, emptied)
  call_in_parts('ZREM', key('ages', inventory.hub), emptied)
  call_in_parts('ZREM', key('expiries', inventory.hub), emptied)
  inventory.first_expiry = math.min(inventory.first_expiry or math.huge, first_expiry)
end

local function mark_emptied(inventory, item)
  resize(inventory, item, -item.bytes)
  item.emptied, item.age, inventory.forgotten = true, math.huge, math.max(inventory.forgotten, item.lost)
end

-- Takes account of an entry that has left a history.
local function count_dropped(inventory, item, entry)
  local position, expires, own, at = read(ENTRY_HEAD, entry)
  resize(inventory, item, -(HISTORY_OVERHEAD + #entry - at + 1))
  if position > item.lost and (own == 0 or expires > now) then
    item.lost = position
  end
end

local function look_up_oldest(inventory, item)
  local oldest = call('LINDEX', item.key, '0')
  if oldest then
    item.age, item.expires = read(ENTRY_HEAD, oldest)
  else
    mark_emptied(inventory, item)
  end
end

local function drop_oldest(inventory, item)
  if item.retained then
    call('UNLINK', item.key)
    return mark_emptied(inventory, item)
  end
  local entry = call('LPOP', item.key)
  if entry then
    count_dropped(inventory, item, entry)
  end
  look_up_oldest(inventory, item)
end

local function apply_charges(inventory)
  local items = inventory.charged
  inventory.charged, inventory.by_name = {}, {}
  load_items(inventory, items)
  for i = 1, #items do
    local item = items[i]
    if item.retained or item.bytes == 0 then
      resize(inventory, item, ITEM_OVERHEAD + 2 * (#item.name - 1) - item.bytes)
    end
    resize(inventory, item, item.added)
    if item.excess == 1 then
      count_dropped(inventory, item, call('LPOP', item.key))
    elseif item.excess > 1 then
      for _, entry in ipairs(call('LPOP', item.key, math.min(item.excess, EXTRA_DROPS * item.appended))) do
        count_dropped(inventory, item, entry)
      end
    end
  end
  save_items(inventory, items)
end

-- Drops the hub's oldest messages while it is over its limit. It held 'before' when the batch began.
local function make_room(inventory, before)
  local extra, relisted = EXTRA_DROPS * inventory.publishes, 0
  local function needed()
    return inventory.total > inventory.limit and extra > 0
  end
  while needed() do
    local count = math.min(inventory.publishes + 1, OLDEST_AT_ONCE)
    local oldest, items, changed = call('ZRANGE', key('ages', inventory.hub), 0, count, 'WITHSCORES'), {}, {}
    if not oldest[1] then
      inventory.total = 0
    end
    for i = 1, math.min(#oldest / 2, count) do
      items[i] = new_item(inventory, oldest[2 * i - 1])
    end
    load_items(inventory, items)
    -- An item that has lost its oldest may still have an older message than the next item. The order is then read again.
    local oldest_passed = math.huge
    for i, item in ipairs(items) do
      if not needed() or tonumber(oldest[2 * i]) > oldest_passed then
        break
      end
      local next_age = math.min(oldest_passed, tonumber(oldest[2 * i + 2]) or math.huge)
      if not item.retained and relisted < MOST_RELISTED then
        look_up_oldest(inventory, item)
      end
      if item.emptied or (item.age or 0) > next_age then
        relisted = relisted + 1
      else
        repeat
          extra = inventory.total <= before and extra - 1 or extra
          drop_oldest(inventory, item)
        until not needed() or item.age >= next_age
      end
      changed[i], oldest_passed = item, math.min(oldest_passed, item.age)
    end
    save_items(inventory, changed)
  end
end

function update_inventory(inventory)
  if #inventory.charged > 0 then
    local before = inventory.total
    apply_charges(inventory)
    make_room(inventory, before)
  end
end

-- Removes a whole item. A history has then lost all through a position.
function discard(inventory, name, through)
  update_inventory(inventory)
  local item = new_item(inventory, name)
  load_items(inventory, { item })
  call('UNLINK', item.key)
  item.lost = math.max(item.lost, through)
  mark_emptied(inventory, item)
  save_items(inventory, { item })
end

local function save_inventory(inventory)
  if not inventory.changed then
    return
  elseif inventory.total <= 0 and inventory.rules == 0 then
    return call('DEL', inventory.sizes)
  end
  call('HSET', inventory.sizes, 'total', inventory.total, 'rules', inventory.rules, 'since', inventory.since,
    'forgotten', inventory.forgotten, 'skipped', inventory.skipped, 'filtered', inventory.filtered)
  local due = math.max(inventory.first_expiry or math.huge, now + SWEEP_INTERVAL)
  if due < math.huge and call('ZADD', base .. 'hubs_with_items', 'LT', 'CH', due, inventory.hub) == 1 then
    wake('sweep', due)
  end
end

-- Ends a batch.
function update_inventories()
  for _, inventory in pairs(inventories) do
    update_inventory(inventory)
    save_inventory(inventory)
  end
end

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
