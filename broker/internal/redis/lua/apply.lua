-- Runs the batch, and stores its engine.Reply.
-- Needs: spent, load_connection, batch, node, state, now, outcome, ops, UNFINISHED, last, store_last_reply, parcel_for,
--   commit, set_snapshots_aside, write_lists, update_inventories, open_join, notify_lost_connection_closed
-- Gives: nothing

if batch.serial == last.serial then
  return last.stored:sub(last.reply_at)
end

local read = struct.unpack

local function run(op)
  local conn
  if op.conn ~= '' and op.code ~= 'open' then
    conn = load_connection(op.hub, op.conn, op.code == 'join' and open_join(op) or nil)
    if not conn and op.code == 'close' and band(op.flags, FORCED) ~= 0 then
      return notify_lost_connection_closed(op)
    elseif not conn or (op.term ~= 0 and op.term ~= conn.term) then
      return NOT_FOUND
    end
  end
  return ops[op.code](op, conn)
end

function ops.skip()
  return NOT_FOUND
end

-- Returns a status. An error would abort the script with half of its writes done, and again at every retry.
local function try(what, work, op)
  local ran, result = pcall(work, op)
  if not ran then
    redis.log(redis.LOG_WARNING, 'manifold: ' .. what .. ': ' .. (type(result) == 'table' and result.err or result))
  end
  return ran and (result or OK) or FAILED
end

-- Returns the statuses, and whether any operation was not repeatable. engine.Batch.Heads describes the heads.
local function run_all()
  local statuses, status, skipping, changed, at = {}, OK, 0, false, batch.first_head
  local op = {
    flags = 0, term = 0, number = 0, count = 0, code = '', hub = '', conn = '', name = '', data = '',
    messages = ARGV, first = batch.first_data,
  }
  while op.first <= #ARGV do
    local awaited, repeatable
    awaited, repeatable, op.flags, op.term, op.number, op.count, op.code, op.hub, op.conn, op.name, at =
      read('>BBddddI4c0I4c0I4c0I4c0', batch.heads, at)
    op.data = ARGV[op.first]
    if spent >= batch.budget and skipping == 0 and (band(op.flags, CHAINED) == 0 or status == OK and band(op.flags, BREAKABLE) ~= 0) then
      break
    end
    if awaited == 1 then
      parcel_for(node)
    end
    changed = changed or repeatable == 0
    if skipping > 0 then
      skipping = skipping - 1
    elseif status == OK or band(op.flags, CHAINED) == 0 then
      status = try(op.code, run, op)
      if status == UNFINISHED then
        break
      elseif status ~= OK and (op.code == 'once' or op.code == 'charge') then
        skipping = op.number
      end
    end
    statuses[#statuses + 1], op.first = op.count == 1 and status or status:rep(op.count), op.first + op.count
  end
  return table.concat(statuses), changed or outcome.claimed ~= ''
end

local function delay_until(time)
  return time and math.max(time - now, 0) or -1
end

local statuses, changed = run_all()
if update_inventories then -- A script that stores nothing lacks it.
  try('inventories', update_inventories)
end
if write_lists then
  try('listings', write_lists)
end
if outcome.snapshots then
  set_snapshots_aside()
end
commit()
for _, gone in ipairs(outcome.gone_nodes) do
  call('HDEL', base .. 'sent', gone)
end

local last_change = changed and batch.serial or last.change
local numbers = struct.pack('>ddddddddddd', state.position, batch.published, last_change, outcome.snapshots and 1 or 0,
  delay_until(outcome.sweep), delay_until(outcome.claim), state.notices, outcome.dropped, outcome.outdated, outcome.replicas, now)
outcome.reply = struct.pack('>I4c0I4c0I4c0I4', #state.epoch, state.epoch, #numbers, numbers, #statuses, statuses, #outcome.claimed)
  .. outcome.claimed
-- Trimming and the parcels come after this: if an ACL denies either, the retry must not run the batch again.
store_last_reply(batch.serial, last_change, outcome.reply)
outcome.trim = outcome.trim or state.bytes - state.marked > math.min(MAX_LOG_BYTES / 16, state.maxmemory * LEAST_LOG_PART)
