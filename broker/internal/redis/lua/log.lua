-- The partition's order: its epoch, its positions, its log, and the parcels for nodes.

local node, serial, believed_epoch = ARGV[2], tonumber(ARGV[3]), ARGV[4]
local node_timeout, retention = tonumber(ARGV[5]), tonumber(ARGV[6])
local max_log_bytes, max_notices = tonumber(ARGV[7]), tonumber(ARGV[8])
-- When the node last published. It keeps this between batches, as another server would not know it.
local published = tonumber(ARGV[9])

local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local state = {}
do
  local stored = call('HMGET', KEYS[1], 'epoch', 'replication', 'position', 'bytes', 'marked', 'notices', 'vetted')
  state.epoch, state.replication = stored[1], stored[2]
  state.position, state.bytes, state.marked = tonumber(stored[3]) or 0, tonumber(stored[4]) or 0, tonumber(stored[5]) or 0
  state.notices, state.vetted = tonumber(stored[6]) or 0, tonumber(stored[7]) or 0
end

local function info_field(text, name)
  local _, last = text:find(name .. ':', 1, true)
  return text:sub(last + 1, last + 40)
end

local VET_INTERVAL = 1000

-- Returns why no batch may run, if that is so. Keys may be gone by then, so it also ends the epoch.
local function vet_server()
  if math.abs(now - state.vetted) < VET_INTERVAL then
    return
  end
  local hazard = eviction_hazard()
  if hazard then
    call('HDEL', KEYS[1], 'replication', 'process')
  else
    call('HSET', KEYS[1], 'vetted', now)
  end
  return hazard
end

local function begin_epoch(replication_id)
  state.epoch, state.bytes, state.marked = replication_id:sub(1, 8) .. clock[1] .. clock[2], 0, 0
  call('UNLINK', base .. 'log', base .. 'marks', base .. 'sent')
  call('HSET', KEYS[1], 'epoch', state.epoch, 'began', now, 'position', state.position, 'trimmed', state.position,
    'bytes', 0, 'marked', 0, 'trimmed_bytes', 0, 'grace', now + node_timeout)
end

-- A promoted replica or a restarted server may lack writes that nodes have seen, and would use their
-- positions again. Either has a new replication id. So has a primary that merely gains its first
-- replica or loses its last, but that one is still the same process and remembers no former id.
local function settle_epoch()
  local replication = call('INFO', 'replication')
  local id = info_field(replication, 'master_replid')
  if id == state.replication then
    return
  end
  local process = info_field(call('INFO', 'server'), 'run_id')
  local promoted = info_field(replication, 'master_replid2'):find('[^0]')
  if promoted or process ~= call('HGET', KEYS[1], 'process') then
    begin_epoch(id)
  end
  call('HSET', KEYS[1], 'replication', id, 'process', process)
end

-- For a node from another epoch. If it still published there after this one began, subscribers here
-- have missed that, and only a new epoch tells them.
local function admit_straggler()
  local began, id = unpack(call('HMGET', KEYS[1], 'began', 'replication'))
  if published > (tonumber(began) or now) then
    begin_epoch(id)
    published = math.min(published, now) -- Or a clock that was ahead would end the next epoch too.
  end
end

local first_position = state.position
-- The entry holds each record's head and data in turn. Briefs has, by index, what the log gets in place of data.
local entry, briefs, parcels = {}, {}, {}

-- Makes sure that a node gets a parcel from this batch, if only an empty one.
local function parcel_for(receiver)
  local parcel = parcels[receiver]
  if not parcel then
    parcel = { '' } -- The header goes here.
    parcels[receiver] = parcel
  end
  return parcel
end

local function record(receivers, kind, hub, name, id, data)
  state.position = state.position + 1
  local head = struct.pack('>dc1I4c0I4c0I4c0I4', state.position, kind, #hub, hub, #name, name, #id, id, #data)
  local size = #entry
  entry[size + 1], entry[size + 2] = head, data
  for i = 1, #receivers do
    local parcel = parcel_for(receivers[i])
    size = #parcel
    parcel[size + 1], parcel[size + 2] = head, data
  end
end

local function record_with_snapshot(receivers, kind, hub, name, id, data, snapshot)
  record(receivers, kind, hub, name, id, data .. snapshot)
  briefs[#entry] = data
  spent = spent + #snapshot / 1024
end

-- The node may miss its parcel, so it gets a copy of the whole entry. It needs only the latest.
local function set_snapshots_aside()
  call('SET', base .. 'snapshots:' .. node, struct.pack('>d', state.position) .. table.concat(entry), 'PX', retention + node_timeout)
  for index, data in pairs(briefs) do
    entry[index - 1], entry[index] = entry[index - 1]:sub(1, -5) .. struct.pack('>I4', #data), data
  end
end

local function forget_snapshots(through)
  local name, position = find_snapshots(node)
  if position and position <= through then
    call('UNLINK', name)
  end
end

-- A mark is a position with the time and the log's running size there. The log is cut only at marks.
local function trim_log()
  local marks = base .. 'marks'
  if state.bytes > state.marked then
    state.marked = state.bytes
    call('RPUSH', marks, struct.pack('>ddd', state.position, now, state.bytes))
    call('HSET', KEYS[1], 'marked', state.marked)
  end
  local trimmed_bytes, through = tonumber(call('HGET', KEYS[1], 'trimmed_bytes')), nil
  while true do
    local mark = call('LINDEX', marks, 0)
    if not mark then
      break
    end
    local position, time, bytes = struct.unpack('>ddd', mark)
    if now - time <= retention and state.bytes - trimmed_bytes <= max_log_bytes then
      break
    end
    call('LPOP', marks)
    through, trimmed_bytes = position, bytes
  end
  if through then
    call('XTRIM', base .. 'log', 'MINID', decimal(through + 1))
    call('HSET', KEYS[1], 'trimmed', through, 'trimmed_bytes', trimmed_bytes)
  end
end

local function commit()
  if next(briefs) then
    set_snapshots_aside()
  end
  if #entry > 0 then
    local records = table.concat(entry)
    call('XADD', base .. 'log', decimal(state.position) .. '-0', 'r', records)
    state.bytes = state.bytes + #records
    call('HSET', KEYS[1], 'position', state.position, 'bytes', state.bytes)
  end
  for receiver, parcel in pairs(parcels) do
    local after = call('HGET', base .. 'sent', receiver) or first_position
    call('HSET', base .. 'sent', receiver, state.position)
    parcel[1] = pack({ state.epoch, after, state.position })
  end
end

local function send_parcels()
  for receiver, parcel in pairs(parcels) do
    call('SPUBLISH', base .. 'feed:' .. receiver, table.concat(parcel))
  end
end
