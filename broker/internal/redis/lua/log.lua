-- The partition's order: its positions, its log, and the parcels for nodes.
-- Needs: decimal, key, state
-- Gives: entries, parcel_for, add_record, record, close_segment, commit, send_parcels

-- A segment is closed once it has so many entries, or bytes.
local SEGMENT_ENTRIES, SEGMENT_BYTES = 64, 262144

local first_position, pack_binary = state.position, struct.pack
-- An entry holds the head and the data of each of its records in turn, and has their hub and their last position.
entries = {}
local entry, size, parcels = nil, 0, {}

-- Makes sure that a node gets a parcel from this batch, if only an empty one.
function parcel_for(receiver)
  local parcel = parcels[receiver]
  if not parcel then
    parcel = { '', size = 1 } -- The header goes here.
    parcels[receiver] = parcel
  end
  return parcel
end

-- Adds a record whose head is encoded already.
function add_record(receivers, hub, head, data)
  if not entry or entry.hub ~= hub then
    entry, size = { hub = hub, position = 0 }, 0
    entries[#entries + 1] = entry
  end
  state.position, size = state.position + 1, size + 2
  entry.position, entry[size - 1], entry[size] = state.position, head, data
  for i = 1, #receivers do
    local parcel = parcels[receivers[i]] or parcel_for(receivers[i])
    local at = parcel.size
    parcel.size, parcel[at + 1], parcel[at + 2] = at + 2, head, data
  end
end

function record(receivers, kind, hub, name, id, data)
  add_record(receivers, hub, pack_binary('>dc1I4c0I4c0I4c0I4', state.position + 1, kind, #hub, hub, #name, name, #id, id, #data), data)
end

function close_segment()
  local hub, segment = state.segment_hub, state.segment
  if segment ~= '' then
    local bytes = struct.unpack('>d', segment)
    local before = call('HINCRBY', base .. 'written', hub, decimal(bytes)) - bytes
    call('ZADD', key('segments', hub), decimal(struct.unpack('>d', segment, #segment - 7)), struct.pack('>d', before) .. segment)
    state.segment = ''
  end
end

local function append(each)
  local records = table.concat(each)
  call('XADD', base .. 'log', decimal(each.position) .. '-0', 'r', records)
  state.bytes = state.bytes + #records

  local bytes = state.segment ~= '' and struct.unpack('>d', state.segment) or 0
  if each.hub ~= state.segment_hub or state.unsegmented or #state.segment > 8 * SEGMENT_ENTRIES or bytes >= SEGMENT_BYTES then
    close_segment()
    bytes, state.segment_hub, state.unsegmented = 0, each.hub, false
  end
  state.segment = struct.pack('>dc0d', bytes + #records, state.segment:sub(9), each.position)
end

-- Appends the batch's records to the log, and addresses the parcels.
function commit()
  local position = decimal(state.position)
  if entry then
    local former_hub = not state.unsegmented and state.segment_hub
    for i = 1, #entries do
      append(entries[i])
    end
    if state.segment_hub ~= former_hub then
      call('HSET', KEYS[1], 'segment_hub', state.segment_hub, 'segments_from', decimal(state.segments_from))
    end
    call('HSET', KEYS[1], 'position', position, 'bytes', decimal(state.bytes), 'segment', state.segment, 'segments_through', position)
  end
  for receiver, parcel in pairs(parcels) do
    local after = call('HGET', base .. 'sent', receiver) or decimal(first_position)
    call('HSET', base .. 'sent', receiver, position)
    parcel[1] = pack_binary('>I4c0I4c0I4c0', #state.epoch, state.epoch, #after, after, #position, position)
  end
end

-- This is the script's last step. Nodes listen on the primary alone, so a replica needs no parcel.
function send_parcels()
  pcall(redis.set_repl, redis.REPL_NONE)
  for receiver, parcel in pairs(parcels) do
    call('SPUBLISH', base .. 'feed:' .. receiver, table.concat(parcel))
  end
end
