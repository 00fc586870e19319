-- The partition's order: its positions, its log, and the parcels for nodes.
-- Needs: decimal, pack, key, state
-- Gives: entries, parcel_for, record, close_segment, commit, send_parcels

-- A segment is closed once it has so many entries, or bytes.
local SEGMENT_ENTRIES, SEGMENT_BYTES = 64, 262144

local first_position, pack_binary = state.position, struct.pack
-- An entry holds the head and the data of each of its records in turn, and has their hub and their last position.
entries = {}
local entry, parcels = nil, {}

-- Makes sure that a node gets a parcel from this batch, if only an empty one.
function parcel_for(receiver)
  local parcel = parcels[receiver]
  if not parcel then
    parcel = { '' } -- The header goes here.
    parcels[receiver] = parcel
  end
  return parcel
end

function record(receivers, kind, hub, name, id, data)
  state.position = state.position + 1
  local head = pack_binary('>dc1I4c0I4c0I4c0I4', state.position, kind, #hub, hub, #name, name, #id, id, #data)
  if not entry or entry.hub ~= hub then
    entry = { hub = hub }
    entries[#entries + 1] = entry
  end
  local size = #entry
  entry.position = state.position
  entry[size + 1], entry[size + 2] = head, data
  for i = 1, #receivers do
    local parcel = parcel_for(receivers[i])
    size = #parcel
    parcel[size + 1], parcel[size + 2] = head, data
  end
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
    for _, each in ipairs(entries) do
      append(each)
    end
    call('HSET', KEYS[1], 'position', position, 'bytes', decimal(state.bytes), 'segment', state.segment,
      'segment_hub', state.segment_hub, 'segments_from', decimal(state.segments_from), 'segments_through', position)
  end
  for receiver, parcel in pairs(parcels) do
    local after = call('HGET', base .. 'sent', receiver) or first_position
    call('HSET', base .. 'sent', receiver, position)
    parcel[1] = pack({ state.epoch, after, position })
  end
end

-- This is the script's last step. Nodes listen on the primary alone, so a replica needs no parcel.
function send_parcels()
  pcall(redis.set_repl, redis.REPL_NONE)
  for receiver, parcel in pairs(parcels) do
    call('SPUBLISH', base .. 'feed:' .. receiver, table.concat(parcel))
  end
end
