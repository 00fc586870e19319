-- Keeps what a hub stores within its limit.
--
-- A hub's inventory lists its items. An item is a topic's retained message or its history, and is named by 'c' or 'h'
-- and the topic. 'sizes' has the hub's total and a field for each, 'ages' the position of its oldest message, and 'expiries' the end of that.
-- A history that drops a message to make room for its next is not listed anew, so both may be those of an earlier one.
-- None has an expiry of Redis's own, as a server that is short of memory may evict any key that has one.
--
-- An operation only writes its message, and notes any change to its item. The inventories are updated once for the
-- whole batch, with calls that each name many items.
--
-- Needs: decimal, key, state, now, wake, ENTRY_HEAD, ITEM_FORMAT, load_inventory
-- Gives: SWEEP_INTERVAL, inventory_of, limit_inventory, new_item, change_item, load_items, save_items,
--   look_up_oldest, drop_oldest, update_inventory, discard, update_inventories

-- No hub may take more than this part of a maxmemory.
local LARGEST_PART = 1 / 4
-- After a limit was lowered, a publish drops only so many messages more than it must. The next goes on.
local EXTRA_DROPS = 16
-- One discard ends at either of these.
local DISCARD_ENTRIES, DISCARD_BYTES = 256, 1048576
-- So many of the oldest items are looked up at a time.
local OLDEST_AT_ONCE = 32
-- One batch lists so many items anew while it looks for the oldest message. After that it believes the list.
local MOST_RELISTED = 1000
-- A hub's items are swept no more often than this, unless a sweep left some that had expired.
SWEEP_INTERVAL = 1000

local inventories, first_byte, pack_binary, read = {}, string.byte, struct.pack, struct.unpack
local RETAINED = first_byte('c')

-- Whoever stores a message adds to 'publishes'. Whoever changes a stored field other than 'total' sets 'changed'.
function inventory_of(hub)
  local inventory = inventories[hub]
  if not inventory then
    inventory = load_inventory(hub)
    inventory.charged, inventory.by_name, inventory.publishes, inventory.limit = {}, {}, 0, math.huge
    inventory.histories, inventory.before, inventory.stored_total = key('history', hub, ''), inventory.total, inventory.total
    inventories[hub] = inventory
  end
  return inventory
end

function limit_inventory(inventory, limit)
  local most = state.maxmemory * LARGEST_PART
  inventory.limit = limit > 0 and limit < most and limit or most
end

function new_item(inventory, name)
  local retained, topic = first_byte(name) == RETAINED, name:sub(2)
  return {
    name = name, retained = retained, key = retained and key('retained', inventory.hub, topic) or inventory.histories .. topic,
    message_bytes = 0, excess = 0, appended = 0, bytes = 0, lost = 0,
  }
end

-- Returns an item that a new message changes. If that is its oldest, the caller sets 'age' and 'expires'. It sets
-- 'message_bytes' for a retained message, and for a history 'excess' to the number of entries that must go, and adds to 'appended'.
function change_item(inventory, name)
  local item = inventory.by_name[name]
  if not item then
    item = new_item(inventory, name)
    inventory.by_name[name], inventory.charged[#inventory.charged + 1] = item, item
  end
  return item
end

local function call_in_parts(command, kind, hub, arguments)
  for from = 1, #arguments, MOST_ARGUMENTS do
    call(command, key(kind, hub), unpack(arguments, from, math.min(from + MOST_ARGUMENTS - 1, #arguments)))
  end
end

local function resize(inventory, item, bytes)
  item.bytes, inventory.total = bytes, inventory.total + bytes - item.bytes
end

-- Reads the items' fields. One that has none is new, and may lack whatever the hub has forgotten or did not keep.
function load_items(inventory, items)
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

function save_items(inventory, items)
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
  local hub = inventory.hub
  call_in_parts('HSET', 'sizes', hub, fields)
  call_in_parts('ZADD', 'ages', hub, ages)
  call_in_parts('ZADD', 'expiries', hub, expiries)
  call_in_parts('HDEL', 'sizes', hub, emptied)
  call_in_parts('ZREM', 'ages', hub, emptied)
  call_in_parts('ZREM', 'expiries', hub, emptied)
  inventory.first_expiry = math.min(inventory.first_expiry or math.huge, first_expiry)
end

local function mark_emptied(inventory, item)
  resize(inventory, item, 0)
  item.emptied, item.age = true, math.huge
  inventory.forgotten, inventory.changed = math.max(inventory.forgotten, item.lost), true
end

-- Takes account of an entry that has left a history.
local function count_dropped(inventory, item, entry)
  local position, expires, own, _, at = read(ENTRY_HEAD, entry)
  inventory.total = inventory.total - (HISTORY_OVERHEAD + #entry - at + 1)
  if position > item.lost and (own == 0 or expires > now) then
    item.lost = position
  end
end

function look_up_oldest(inventory, item)
  local oldest = call('LINDEX', item.key, '0')
  if oldest then
    item.age, item.expires = read(ENTRY_HEAD, oldest)
  else
    mark_emptied(inventory, item)
  end
end

function drop_oldest(inventory, item)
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

-- The batch's allowance for histories whose size was lowered, in bytes.
local shrinking = DISCARD_BYTES

local function drop_excess(inventory, item)
  local most = EXTRA_DROPS * item.appended
  while item.excess > 0 and most > 0 do
    local before, count = inventory.total, math.min(item.excess, most)
    local dropped = call('LPOP', item.key, decimal(count))
    for i = 1, #dropped do
      count_dropped(inventory, item, dropped[i])
    end
    item.excess = item.excess - count
    if item.excess > 0 then
      shrinking = shrinking - (before - inventory.total) - count * DISCARD_BYTES / 1024
      most = shrinking > 0 and EXTRA_DROPS or 0
    end
  end
end

local function apply_charges(inventory)
  local items = inventory.charged
  inventory.charged, inventory.by_name = {}, {}
  load_items(inventory, items)
  for i = 1, #items do
    local item = items[i]
    resize(inventory, item, ITEM_OVERHEAD + 2 * (#item.name - 1) + item.message_bytes)
    drop_excess(inventory, item)
  end
  save_items(inventory, items)
end

-- Drops the hub's oldest messages while it is over its limit. It held 'before' ahead of its latest publishes.
local function make_room(inventory)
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
          extra = inventory.total <= inventory.before and extra - 1 or extra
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
    apply_charges(inventory)
  end
  if inventory.total > inventory.limit then
    make_room(inventory)
  end
  inventory.before, inventory.publishes = inventory.total, 0
end

-- Removes an item's messages through a position, which a history has then lost. A history's entries must be read
-- to know their size, so a long one takes several calls. Returns whether any are left, and how many went.
function discard(inventory, name, through)
  update_inventory(inventory)
  local item, total, dropped = new_item(inventory, name), inventory.total, 0
  load_items(inventory, { item })
  item.lost, item.age = math.max(item.lost, through), 0
  if not item.retained then
    look_up_oldest(inventory, item)
  end
  while item.age <= through and dropped < DISCARD_ENTRIES and total - inventory.total < DISCARD_BYTES do
    drop_oldest(inventory, item)
    dropped = dropped + 1
  end
  save_items(inventory, { item })
  return item.age <= through, dropped
end

local function save_inventory(inventory)
  if inventory.changed and inventory.total <= 0 and inventory.rules == 0 then
    return call('DEL', inventory.sizes)
  elseif inventory.changed then
    call('HSET', inventory.sizes, 'total', inventory.total, 'rules', inventory.rules, 'since', inventory.since,
      'forgotten', inventory.forgotten, 'skipped', inventory.skipped, 'filtered', inventory.filtered)
  elseif inventory.total ~= inventory.stored_total then
    call('HSET', inventory.sizes, 'total', decimal(inventory.total))
  end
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
