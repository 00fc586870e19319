-- Publishes. One operation is a run of them, to audiences of one kind in one hub, that are all kept alike.
-- Needs: load_connection, batch, state, now, ops, add_record, owner_of, find_receivers, limit_inventory, retain,
--   note_rules, note_unkept, append_history
-- Gives: nothing

-- The numbers that engine.Publish puts ahead of the audience.
local KEEP_FORMAT = '>ddddd'

-- Stores the messages in the ways that their engine.Keep asks for.
local function keep(run, audiences)
  local limit, retain_for, size, life, marks = struct.unpack(KEEP_FORMAT, run.name)
  local inventory = note_rules(run.hub, run.number)
  limit_inventory(inventory, limit)
  local topics = { unpack(audiences, 1, run.count) }
  for i = 1, run.count do
    topics[i] = topics[i]:sub(2)
    if retain_for > 0 then
      retain(inventory, topics[i], run.messages[run.first + i - 1], state.position + i, retain_for)
    end
    if size == 0 then
      note_unkept(inventory, topics[i], state.position + i)
    end
  end
  if size > 0 then
    append_history(inventory, run, topics, size, life, marks)
  end
end

-- The run's name is the numbers of any Keep, and then the list of its audiences.
function ops.publish(run)
  local hub, count, kept = run.hub, run.count, band(run.flags, KEPT) ~= 0
  local audiences = { struct.unpack('>' .. string.rep('I4c0', count), run.name, kept and KEEP_BYTES + 1 or 1) }
  local kind, receivers = audiences[1]:sub(1, 1), {}
  if kind == 'c' then
    for i = 1, count do
      local conn = load_connection(hub, audiences[i]:sub(2))
      receivers[i] = conn and owner_of(conn) or {}
    end
  else
    receivers = find_receivers(hub, audiences, count)
  end
  if kept then
    keep(run, audiences)
  elseif kind == 't' and (run.number ~= 0 or state.history) then
    local inventory = note_rules(hub, run.number)
    for i = 1, count do
      note_unkept(inventory, audiences[i]:sub(2), state.position + i)
    end
  end
  local messages, before, pack_binary = run.messages, run.first - 1, struct.pack
  local position, shared = state.position, pack_binary('>c1I4c0', 'P', #hub, hub)
  for i = 1, count do
    local audience, message = audiences[i], messages[before + i]
    add_record(receivers[i], hub, pack_binary('>dc0I4c0I8', position + i, shared, #audience, audience, #message), message)
  end
  batch.published = now
end
