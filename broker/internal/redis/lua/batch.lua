-- The batch's arguments, the partition's state as the batch found it, and what the batch has done so far.
-- Needs: nothing
-- Gives: batch, node, state, lineage_of, now, outcome, ops, UNFINISHED

-- The fields are those of engine.Batch. Apply, in apply.go, explains the others.
batch = {
  clock = ARGV[2], dials = tonumber(ARGV[3]), heads = ARGV[4], first_data = 5,
  serial = 0, seen_position = 0, last_change = 0, published = 0, budget = 0, epoch = '', seen_epoch = '', first_head = 0,
}
local sender
batch.serial, batch.seen_position, batch.last_change, batch.published, batch.budget, sender, batch.epoch, batch.seen_epoch,
  batch.first_head = struct.unpack('>dddddI4c0I4c0I4c0', batch.heads)
node = sender

local stored = call('HMGET', KEYS[1], 'epoch', 'replication', 'position', 'bytes', 'marked', 'notices', 'vetted', 'calling', 'clock',
  'maxmemory', 'segment', 'segment_hub', 'segments_from', 'segments_through', 'history')
state = {
  epoch = stored[1], replication = stored[2], position = tonumber(stored[3]) or 0, bytes = tonumber(stored[4]) or 0,
  marked = tonumber(stored[5]) or 0, notices = tonumber(stored[6]) or 0, vetted = tonumber(stored[7]) or 0,
  -- A node of level 0 knows no roll call. It ends one by binding a new lineage to the server.
  calling = not stored[2] and stored[8],
  maxmemory = tonumber(stored[10]) or 0, segment = stored[11] or '', segment_hub = stored[12], segments_from = tonumber(stored[13]) or 0,
  -- The last lineage in which any hub here had history rules, if there was one.
  history = stored[15],
}
if state.maxmemory == 0 then
  state.maxmemory = math.huge
end
-- Every entry after segments_from is in a segment. A node of level 0 moves the position, and makes none.
state.unsegmented = (tonumber(stored[14]) or 0) ~= state.position
if state.unsegmented then
  state.segments_from = state.position
end

function lineage_of(epoch)
  return epoch:match('^[^.]*')
end

-- The time in Unix ms. Without TIME it is the latest that any node has brought, so it never runs backward.
local time = redis.pcall('TIME')
if time.err then
  now = math.max(math.floor(batch.clock / 1000), tonumber(stored[9]) or 0)
  call('HSET', KEYS[1], 'clock', now)
else
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end

-- It also gets the times at which there will next be work for a 'sweep' and a 'claim'.
outcome = { claimed = '', dropped = 0, outdated = 0, replicas = 0, gone_nodes = {} }

-- By code, the function that runs an operation. It gets the operation and its connection, if it names one,
-- and returns a status, or nothing for OK. The engine function of the same name describes it.
-- UNFINISHED is no status: it ends the batch, and the node sends the operation again.
ops = {}
UNFINISHED = 'unfinished'
