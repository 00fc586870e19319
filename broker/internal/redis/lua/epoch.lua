-- Epochs and lineages: what happens when the partition turns up on another server.
--
-- A promoted replica or a restarted server may lack writes that nodes have seen, and would use their
-- positions again. So it begins a new epoch and calls the roll: it runs no batch until every node with a
-- lease has shown that all it has seen is there. If one has seen more, or does not come, the lineage ends.
--
-- Needs: decimal, pack, split, server_info, server_field, eviction_hazard, batch, node, state, lineage_of, now, last,
--   store_last_reply, replication, vetting_due, leased_nodes, outdated_leases
-- Gives: nothing

-- A node that has slept through more epochs than this cannot be tested, and ends the lineage.
local EPOCHS_KEPT = 1000
local ROLL_CALL_TIME = math.floor(NODE_TIMEOUT / 2)

local function number_of(epoch)
  return tonumber(epoch:match('%.(%d+)%.')) or 0
end

-- Two servers may get the same batch with the same now, so this has the time of the try.
local function unique_name()
  return node .. batch.clock .. '-' .. decimal(batch.serial)
end

-- Returns why no batch may run, if that is so. Keys may be gone by then, so it also ends the lineage.
local function vet_server()
  local hazard, maxmemory = eviction_hazard()
  if hazard then
    call('HDEL', KEYS[1], 'replication', 'process', 'calling')
  else
    call('HSET', KEYS[1], 'vetted', now, 'maxmemory', maxmemory)
  end
  return hazard
end

-- Ends any roll call, and notes the server. Until then 'replication' is unset, which makes a node of
-- level 0 end the lineage rather than run a batch.
local function bind_to(server)
  local id, process = unpack(split(server))
  state.replication, state.calling = id, false
  call('HSET', KEYS[1], 'replication', id, 'process', process, 'grace', now + NODE_TIMEOUT)
  call('HDEL', KEYS[1], 'calling', 'deadline')
  call('DEL', base .. 'roll', base .. 'waiting')
end

local function begin_lineage(server)
  state.epoch, state.bytes, state.marked = unique_name(), 0, 0
  call('UNLINK', base .. 'log', base .. 'marks', base .. 'sent', base .. 'epochs')
  call('HSET', KEYS[1], 'epoch', state.epoch, 'began', now, 'position', state.position, 'trimmed', state.position,
    'bytes', 0, 'marked', 0, 'trimmed_bytes', 0, 'grace', now + NODE_TIMEOUT)
  call('HDEL', KEYS[1], 'witnesses', 'witness_due')
  if server or state.calling then
    bind_to(server or state.calling)
  end
end

-- Notes where the present epoch ended, which is what its nodes are tested against however late they come.
local function begin_epoch()
  local number = number_of(state.epoch)
  call('HSET', base .. 'epochs', number, pack({ state.epoch, state.position }))
  call('HDEL', base .. 'epochs', number - EPOCHS_KEPT)
  state.epoch = lineage_of(state.epoch) .. '.' .. (number + 1) .. '.' .. unique_name()
  call('HSET', KEYS[1], 'epoch', state.epoch)
end

-- Returns the last position of an earlier epoch of this lineage, or nil if this server never had the epoch.
local function end_of(epoch)
  local name, position = unpack(split(call('HGET', base .. 'epochs', number_of(epoch)) or ''))
  return name == epoch and tonumber(position) or nil
end

local function call_roll(server)
  local nodes = leased_nodes()
  if #nodes == 0 or outdated_leases() > 0 then -- Nobody can tell what was lost.
    return begin_lineage(server)
  end
  begin_epoch()
  if server ~= state.calling then -- Calling again gains no time.
    call('HSET', KEYS[1], 'calling', server, 'deadline', now + ROLL_CALL_TIME)
    call('DEL', base .. 'waiting')
  end
  state.replication, state.calling = false, server
  call('HDEL', KEYS[1], 'replication', 'process')
  call('DEL', base .. 'roll')
  call('SADD', base .. 'roll', unpack(nodes))
  for _, id in ipairs(nodes) do
    -- A parcel of an epoch that a node does not know makes it send a batch at once.
    redis.pcall('SPUBLISH', base .. 'feed:' .. id, pack({ state.epoch, 0, 0 }))
  end
end

-- A new server has a new replication id. So has a primary that merely gains its first replica or loses
-- its last, but that one is still the same process and remembers no former id.
local function look_for_new_server()
  local id = server_field(replication, 'master_replid')
  if id and id == (state.replication or state.calling and split(state.calling)[1]) then
    return
  end
  local process = id and server_field(server_info('server'), 'run_id') or ''
  local server = pack({ id or 'unknown', process })
  if not state.replication and not state.calling then -- It is empty, or was unfit.
    begin_lineage(server)
    store_last_reply(last.serial, last.change, last.stored:sub(last.reply_at))
  elseif not id then
    -- The server does not say who it is, so any new connection may lead to another. That is too common to
    -- hold up batches for, but a new epoch gets every node tested against the position of this moment.
    if batch.dials > last.dials then
      begin_epoch()
      store_last_reply(last.serial, last.change, last.stored:sub(last.reply_at))
    end
  elseif process == call('HGET', KEYS[1], 'process') and not (server_field(replication, 'master_replid2') or ''):find('[^0]') then
    call('HSET', KEYS[1], 'replication', id)
  else
    call_roll(server)
  end
end

-- For a node of this lineage. The position finds a lost record, whoever caused it. The serial finds a lost
-- write that made no record, such as a checkpoint.
local function has_all_that_node_saw()
  if last.change < batch.last_change then
    return false
  elseif batch.seen_epoch == state.epoch then
    -- A batch for a later epoch shows that another server has taken over from this one.
    return batch.seen_position <= state.position and batch.epoch == state.epoch
  end
  return batch.seen_position <= (end_of(batch.seen_epoch) or -1)
end

-- For a node of this lineage that has answered another server's roll call. Those who answered here may have
-- gone there since, and both servers would use the same positions. So they all have to come again.
local function call_roll_again()
  if state.calling then
    call_roll(state.calling)
  elseif state.replication ~= 'unknown' then
    call_roll(pack({ state.replication, call('HGET', KEYS[1], 'process') }))
  end
end

-- Says whether a node of another lineage has left this one, perhaps on a server that had more of it than
-- this one. The node has forgotten what it saw there, so it cannot be tested.
local function has_left()
  if state.calling then
    return call('SISMEMBER', base .. 'roll', node) == 1
  end
  local answered_in = state.replication == 'unknown' and split(last.stored:sub(last.reply_at))[1]
  return answered_in and lineage_of(answered_in) == lineage_of(state.epoch)
end

-- For a node of another lineage. If it published there after this one began, subscribers here have missed
-- that, and only a new lineage tells them.
local function test_stranger()
  if has_left() or batch.published > (tonumber(call('HGET', KEYS[1], 'began')) or now) then
    begin_lineage()
    batch.published = math.min(batch.published, now) -- Or a clock that was ahead would end the next one too.
  end
end

-- Without TIME, now stands still while only nodes with slow clocks come, and they catch up only once a batch
-- has run. So a node that is far behind also times its own wait.
local function past(deadline)
  local clock = math.floor(batch.clock / 1000)
  if now > tonumber(deadline) then
    return true
  elseif now - clock > ROLL_CALL_TIME then
    call('HSETNX', base .. 'waiting', node, clock)
    return clock > tonumber(call('HGET', base .. 'waiting', node)) + ROLL_CALL_TIME
  end
end

local function answer_roll()
  -- Only a batch for this epoch counts: its node has stopped applying the former server's parcels.
  if batch.epoch == state.epoch then
    call('SREM', base .. 'roll', node)
  end
  if call('EXISTS', base .. 'roll') == 0 then
    bind_to(state.calling)
  elseif past(call('HGET', KEYS[1], 'deadline')) then
    begin_lineage()
  end
end

-- For a server that does not say who it is. A node that has seen nothing of this lineage cannot tell whether
-- this is an old copy. Any one of those that were here before can, so the lineage ends unless one of them comes.
local function await_witness()
  local witnesses, due, began = unpack(call('HMGET', KEYS[1], 'witnesses', 'witness_due', 'began'))
  if witnesses then
    for _, witness in ipairs(split(witnesses)) do
      if witness == node then
        return call('HDEL', KEYS[1], 'witnesses', 'witness_due')
      end
    end
  elseif lineage_of(batch.seen_epoch) ~= lineage_of(state.epoch) then
    witnesses, due = pack(leased_nodes()), now + ROLL_CALL_TIME
    if witnesses == '' and now - (tonumber(began) or 0) < ROLL_CALL_TIME and call('EXISTS', base .. 'log') == 0 then
      return -- The first nodes are starting together.
    end
    call('HSET', KEYS[1], 'witnesses', witnesses, 'witness_due', due)
    call('DEL', base .. 'waiting')
  end
  if witnesses == '' or (witnesses and past(due)) then
    begin_lineage()
  end
end

-- Says whether the batch may run.
local function admit_batch()
  look_for_new_server()
  if batch.seen_epoch ~= state.epoch and lineage_of(batch.seen_epoch) ~= lineage_of(state.epoch) then
    test_stranger()
  elseif not has_all_that_node_saw() then
    begin_lineage()
  elseif batch.epoch ~= state.epoch and not end_of(batch.epoch) then
    call_roll_again()
  end
  if state.calling then
    answer_roll()
  elseif state.replication == 'unknown' then
    await_witness()
  end
  return batch.epoch == state.epoch and not state.calling
end

local hazard = vetting_due and vet_server()
if hazard then
  return redis.error_reply('UNFIT ' .. hazard)
elseif not admit_batch() then
  return pack({ state.epoch, struct.pack('>dd', state.position, batch.published) })
end
