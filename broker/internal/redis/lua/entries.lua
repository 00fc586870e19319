-- How history is laid out, for the script that writes it and the one that reads it.
--
-- A topic's history is a list of entries, oldest first. An entry is ENTRY_HEAD and a message. The head has the
-- message's position, the time at which it expires, 1 if that is by its own TTL, when nobody misses it, and the
-- history's size. A list is trimmed in steps, so it may be longer than its newest entry's size. Readers skip the rest.
--
-- Positions go on rising when a lineage ends. 'lineages' has those in which history was kept, each with the
-- position after which its entries begin.
--
-- Needs: decimal, key
-- Gives: ENTRY_HEAD, ITEM_FORMAT, lineage_at, load_inventory

ENTRY_HEAD = '>ddBI4'
-- An item's field in 'sizes' has what it is charged besides a history's entries, and the position of the last message that it lacks.
ITEM_FORMAT = '>dd'

local known = { from = 0, through = 0 }

-- Returns the lineage of an entry. The oldest that is remembered stands for any before it.
function lineage_at(position)
  if position <= known.from or position > known.through then
    local name, at = base .. 'lineages', decimal(position)
    local found = call('ZRANGE', name, '(' .. at, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, 1, 'WITHSCORES')
    local later = call('ZRANGE', name, at, '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')
    known = { lineage = found[1] or later[1], from = tonumber(found[2]) or 0, through = tonumber(later[2]) or math.huge }
  end
  return known.lineage
end

-- Reads the fields of 'sizes' that are about the whole hub. Besides its total, they say where history may have holes:
--   rules, since  every publish to a topic after the position 'since' was made under these engine.Keep.Rules
--   forgotten     the last entry that was lost by a topic which then had none left
--   skipped       the last message that was not kept because of nodes of level 0
--   filtered      the last message that was not kept because it had a filter
function load_inventory(hub)
  local sizes = key('sizes', hub)
  local stored = call('HMGET', sizes, 'total', 'rules', 'since', 'forgotten', 'skipped', 'filtered')
  return {
    hub = hub, sizes = sizes, total = tonumber(stored[1]) or 0, rules = tonumber(stored[2]) or 0, since = tonumber(stored[3]) or 0,
    forgotten = tonumber(stored[4]) or 0, skipped = tonumber(stored[5]) or 0, filtered = tonumber(stored[6]) or 0,
  }
end
